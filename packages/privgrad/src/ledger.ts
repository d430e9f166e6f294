import type { FullLedger } from '@privgrad/core';
import { openLedger as openBare } from '@privgrad/core/node';
import { OURS } from './definitions';

/**
 * Opens, or starts, the ledger of a data set in a folder of its own. It outlives the process, any
 * number of processes can share it, and it can read the entries of all privgrad's plugins.
 */
export function openLedger(
  folder: string,
  options: Parameters<typeof openBare>[1] = {},
): FullLedger {
  return openBare(folder, { ...options, definitions: [...OURS, ...(options.definitions ?? [])] });
}
