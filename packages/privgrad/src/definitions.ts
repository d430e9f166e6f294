import type { EventDefinition } from '@privgrad/accounting';
import { jlEvent } from '@privgrad/clipping';
import { forecastingDefinitions } from '@privgrad/forecasting';
import { ballsInBinsDefinition } from '@privgrad/matrix-mf';
import { searchDefinitions } from '@privgrad/tuning';
import { thresholdedCountsDefinition } from '@privgrad/tables/events';

/** Every custom event that privgrad can put on a ledger. */
export const OURS: readonly EventDefinition[] = [
  jlEvent,
  ballsInBinsDefinition,
  thresholdedCountsDefinition,
  ...forecastingDefinitions,
  ...searchDefinitions,
];
