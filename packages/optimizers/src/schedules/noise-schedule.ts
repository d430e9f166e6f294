import { type Plugin, checkOptions } from '@privgrad/core';
import { NOISE_REFUSALS } from './refusals';
import { type Factors, describeFactors, tabulate } from './sequence';

/** Options of {@link noiseSchedule}. */
export interface NoiseScheduleOptions {
  /** What the noise multiplier is multiplied by at each step. Not from the private data. */
  readonly factors: Factors;
}

/**
 * Changes the noise multiplier by any public sequence.
 *
 * Guarantee: the sequence is fixed before any row is read, and ε is composed over its real values.
 */
export function noiseSchedule(options: NoiseScheduleOptions): Plugin {
  const name = 'noiseSchedule';
  checkOptions(name, options, ['factors']);
  const { factors } = options;
  return {
    name,
    slots: ['noiseSchedule'],
    settings: { factors: describeFactors(name, factors) },
    refuses: NOISE_REFUSALS,
    setup(context) {
      const { at, stages } = tabulate(name, factors, context);
      const notes = ['The noise multiplier followed a schedule fixed before training.'];
      return { ...stages, notes, noiseSchedule: { factor: at } };
    },
  };
}
