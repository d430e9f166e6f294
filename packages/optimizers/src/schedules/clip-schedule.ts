import { type Plugin, checkOptions } from '@privgrad/core';
import { CLIP_REFUSALS } from './refusals';
import { type Factors, describeFactors, tabulate } from './sequence';

/** Options of {@link clipSchedule}. */
export interface ClipScheduleOptions {
  /** What the clip norm is multiplied by at each step. They must not come from the private data. */
  readonly factors: Factors;
}

/** Changes the clip norm by any public sequence. The noise follows it, so ε is unchanged. */
export function clipSchedule(options: ClipScheduleOptions): Plugin {
  const name = 'clipSchedule';
  checkOptions(name, options, ['factors']);
  const { factors } = options;
  return {
    name,
    slots: ['clipSchedule'],
    settings: { factors: describeFactors(name, factors) },
    refuses: CLIP_REFUSALS,
    setup(context) {
      const { at, stages } = tabulate(name, factors, context);
      const notes = ['The clip norm followed a schedule fixed before training.'];
      return { ...stages, notes, clipSchedule: at };
    },
  };
}
