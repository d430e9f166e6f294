import { jlEvent } from '@privgrad/clipping';
import type { Ledger } from '@privgrad/core';
import { openLedger as openBare } from '@privgrad/core/node';
import { forecastingDefinitions } from '@privgrad/forecasting';
import { ballsInBinsDefinition } from '@privgrad/matrix-mf';
import { searchDefinitions } from '@privgrad/tuning';

const OURS = [jlEvent, ballsInBinsDefinition, ...forecastingDefinitions, ...searchDefinitions];

/**
 * Opens, or starts, the ledger of a data set in a folder of its own. It outlives the process, any
 * number of processes can share it, and it can read the entries of all privgrad's plugins.
 */
export function openLedger(folder: string, options: Parameters<typeof openBare>[1] = {}): Ledger {
  return openBare(folder, { ...options, definitions: [...OURS, ...(options.definitions ?? [])] });
}
