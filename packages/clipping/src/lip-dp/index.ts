import { type Plugin, type Step, checkNumber, checkOptions, withCode } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { checkChoice } from '../options';
import { batchGradient } from './batch-gradient';
import { headOf } from './head';
import { INPUT_NORMS } from './inputs';
import { linksOf } from './layers';
import { gradientBounds } from './links';
import { cannotBound } from './refusal';
import { readValues } from './values';

/** Options of {@link lipDp}. */
export interface LipDpOptions {
  /** Longer inputs are scaled down to this L2 norm. It must be a public constant. */
  readonly inputNorm: number;
  /** The largest spectral norm of each trained kernel; 1 unless set. */
  readonly weightNorm?: number;
  /** `clip` (the default) scales kernels down to `weightNorm`; `fix` scales them up to it too. */
  readonly variant?: 'clip' | 'fix';
  /** The logits are divided by this in the loss; 1 unless set. */
  readonly temperature?: number;
}

/**
 * A kernel within this fraction of `weightNorm` is left alone, so that a second clip changes
 * nothing.
 */
const NORM_TOLERANCE = 1e-5;
/** Zero weights can give a bound of zero, and noise needs a positive one. */
const LEAST_BOUND = 1e-12;

/**
 * Clips the weights in place of the gradients, so that an ordinary batch gradient is enough.
 *
 * Guarantee: one unit's gradient is at most √ΣΔ² over the trained variables, for every input. Each
 * Δ follows from `inputNorm` and from upper bounds on the norms of the weights as they are stored,
 * which depend on earlier releases alone. It does not rely on the weights having been clipped.
 */
export function lipDp(options: LipDpOptions): Plugin {
  checkOptions('lipDp', options, ['inputNorm', 'weightNorm', 'variant', 'temperature']);
  const { inputNorm, weightNorm = 1, variant = 'clip', temperature = 1 } = options;
  checkNumber('inputNorm', inputNorm, INPUT_NORMS);
  checkNumber('weightNorm', weightNorm, { above: 0, atMost: 1e6 });
  checkNumber('temperature', temperature, { atLeast: 1e-6, atMost: 1e6 });
  checkChoice('variant', variant, ['clip', 'fix']);
  return {
    name: 'lipDp',
    slots: ['clip'],
    settings: { inputNorm, weightNorm, variant, temperature },
    setup({ objective, weighsSamples }) {
      if (objective.kind !== 'layers') {
        throw cannotBound('a model given as a function', 'Build it with tf.sequential');
      }
      if (weighsSamples || objective.weighsClasses) {
        const refusal = cannotBound('a loss with class or sample weights', 'Leave them out');
        throw withCode('PRIVGRAD_SAMPLE_WEIGHTS', refusal);
      }
      const { model } = objective;
      const head = headOf(objective, linksOf(model), temperature);

      function clipWeights({ variables }: Step): void {
        const values = readValues(model);
        for (const { kernel } of head.body) {
          if (!kernel || !variables.includes(kernel.variable)) continue;
          const ratio = weightNorm / kernel.norm(values);
          const scale = variant === 'fix' ? ratio : Math.min(1, ratio);
          if (Math.abs(scale - 1) > NORM_TOLERANCE && scale < 1e30) {
            kernel.variable.assign(tf.mul(kernel.variable, scale));
          }
        }
      }

      const activations = model.layers.reduce(
        (sum, { outputShape }) => sum + tf.util.sizeFromShape(outputShape.slice(1) as number[]),
        0,
      );
      return {
        notes: [
          `No gradient was clipped. Inputs were held to norm ${inputNorm} and kernels to spectral ` +
            `norm ${weightNorm}, and the noise followed the bound that this puts on any gradient.`,
        ],
        clip: {
          abilities: ['padding', 'many-rows-per-unit'],
          // Up to three float32 tensors for each output, and their gradients.
          bytesPerRow: 24 * activations,
          sums({ variables }) {
            const bounds = gradientBounds(head.body, inputNorm, head.gain, readValues(model));
            const bound = Math.hypot(...variables.map(({ name }) => bounds[name]));
            const shapes = Object.fromEntries(variables.map(({ name, shape }) => [name, shape]));
            return [{ name: 'gradient', shapes, bound: Math.max(LEAST_BOUND, bound) }];
          },
          clip: (chunk, step) => batchGradient(head, inputNorm, chunk, step),
        },
        postprocess: { beforeStep: clipWeights, afterUpdate: clipWeights },
      };
    },
  };
}
