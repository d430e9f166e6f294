// Faults that real libraries have shipped, for the audit to find. None of them raises an error.
import { flatClip } from '@privgrad/clipping';
import type { NoisePart, Plugin, RunContext, SecureRandom } from '@privgrad/core';
import type * as tf from '@tensorflow/tfjs';

export const BUGS = ['none', 'divided-noise', 'no-clipping', 'one-seed'] as const;

type Draw = (part: NoisePart, scale: number, fresh: SecureRandom, context: RunContext) => tf.Tensor;

function faultyNoise(draw: Draw): Plugin {
  return {
    name: 'faultyNoise',
    slots: ['noise'],
    setup: (context) => ({
      noise: {
        law: { kind: 'independent-gaussian' },
        perturb: (parts, scale, _step, fresh) =>
          parts.map((part) => draw(part, scale, fresh, context)),
      },
    }),
  };
}

/** Declares the bound of `clip`, and adds the gradients up as they are. */
function unclipped(clip: Plugin): Plugin {
  return {
    ...clip,
    setup(context) {
      const declared = clip.setup!(context).clip!;
      const actual = flatClip({ clipNorm: Infinity }).setup!(context).clip!;
      return { clip: { ...actual, sums: (step) => declared.sums(step) } };
    },
  };
}

/** The plugins of DP-SGD, with one bug in them. */
export function withBug(bug: (typeof BUGS)[number], sampler: Plugin, clip: Plugin): Plugin[] {
  const divided: Draw = ({ sum, deviation }, scale, fresh, { divisor }) =>
    fresh.addGaussian(sum, deviation / divisor, scale);
  const repeated: Draw = ({ key, sum, deviation }, scale, _fresh, { random }) =>
    random.fork(key).addGaussian(sum, deviation, scale);
  return {
    none: [sampler, clip],
    'divided-noise': [sampler, clip, faultyNoise(divided)],
    'no-clipping': [sampler, unclipped(clip)],
    'one-seed': [sampler, clip, faultyNoise(repeated)],
  }[bug];
}
