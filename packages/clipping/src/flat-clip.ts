import { type Plugin, checkNumber, checkOptions } from '@privgrad/core';
import { type Engine, createGradients } from '@privgrad/gradients';

/** Options of {@link flatClip}. */
export interface FlatClipOptions {
  /** The largest L2 norm of one example's whole gradient; 1 unless set. */
  readonly clipNorm?: number;
  /** How the per-example norms are computed. It does not change the result. */
  readonly engine?: Engine;
}

/**
 * Scales each example's whole gradient down to `clipNorm` if it is longer: the clip of DP-SGD.
 *
 * Guarantee: one unit adds at most `clipNorm` to the sum, in L2 norm, for every input.
 */
export function flatClip(options: FlatClipOptions = {}): Plugin {
  checkOptions('flatClip', options, ['clipNorm', 'engine']);
  const { clipNorm = 1, engine } = options;
  checkNumber('clipNorm', clipNorm, { above: 0, infinite: true });
  return {
    name: 'flatClip',
    slots: ['clip'],
    settings: { clipNorm: String(clipNorm) },
    setup(context) {
      const source = context.gradients ?? createGradients(context, { engine });
      return {
        notes: [`Each gradient was clipped to norm ${clipNorm}.`],
        clip: {
          abilities: ['padding', 'many-rows-per-unit', 'clip-schedule', 'gradient-source'],
          bytesPerRow: source.bytesPerRow,
          sums: (step) => [
            { name: 'gradient', shapes: source.shapes(step), bound: clipNorm * step.clipFactor },
          ],
          clip(chunk, step) {
            const bound = clipNorm * step.clipFactor;
            const { sums, ...observations } = source.weigh(chunk, step, {
              groups: [Object.keys(source.shapes(step))],
              rules: [(norm) => (norm > bound ? bound / norm : 1)],
            });
            return { ...observations, sums: { gradient: sums[0] } };
          },
        },
      };
    },
  };
}
