import { type Plugin, type Slot, checkNumber, checkOptions } from '@privgrad/core';
import { CLIP_REFUSALS, NOISE_REFUSALS } from './refusals';

/** Options of {@link dynamicDp}. */
export interface DynamicDpOptions {
  /** The clip norm is divided by this over the run; 2 unless set. 1 keeps it constant. */
  readonly clipDecay?: number;
  /** The noise multiplier is divided by this over the run; 2 unless set. 1 keeps it constant. */
  readonly noiseDecay?: number;
}

/**
 * Dynamic DP-SGD: the clip norm and the noise multiplier fall geometrically, so that later steps
 * get more of the budget.
 *
 * Guarantee: ε is composed over the real sequence of multipliers. The paper's central-limit
 * formula, which can give less than half the true ε, is not used.
 */
export function dynamicDp(options: DynamicDpOptions = {}): Plugin {
  checkOptions('dynamicDp', options, ['clipDecay', 'noiseDecay']);
  const { clipDecay = 2, noiseDecay = 2 } = options;
  const range = { atLeast: 1, hint: 'It is the first value over the last: 2 halves it.' };
  const clips = checkNumber('clipDecay', clipDecay, range) > 1;
  const noises = checkNumber('noiseDecay', noiseDecay, range) > 1;
  const slots: Slot[] = [];
  if (clips) slots.push('clipSchedule');
  if (noises) slots.push('noiseSchedule');
  return {
    name: 'dynamicDp',
    slots,
    settings: { clipDecay, noiseDecay },
    refuses: { ...(clips && CLIP_REFUSALS), ...(noises && NOISE_REFUSALS) },
    setup({ steps }) {
      const falling = (decay: number) => (step: number) => decay ** (-(step + 1) / steps);
      return {
        ...(clips && { clipSchedule: falling(clipDecay) }),
        ...(noises && { noiseSchedule: { factor: falling(noiseDecay) } }),
        notes: [
          `Over the planned run, the clip norm was divided by ${clipDecay} and the noise ` +
            `multiplier by ${noiseDecay}.`,
        ],
      };
    },
  };
}
