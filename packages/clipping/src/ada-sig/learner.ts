import { type NotRaw, type Stages, checkNumber } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { clamp } from '../options';

/**
 * The slope is kept in this public range, since its update rule would let it drift without limit.
 */
export const SLOPES = { atLeast: 1e-3, atMost: 1e3 } as const;
/** In a checkpoint, the prefix of the tensors of the last step's derivative. */
const SAVED = 'previous/';

/** The current slope, and the stages that update it and save it in checkpoints. */
interface SlopeLearner {
  slope(): number;
  readonly stages: Pick<Stages, 'postprocess' | 'save' | 'restore' | 'dispose'>;
}

/**
 * Raises the slope if this step's noisy gradient agrees with the last step's noisy derivative in
 * the slope, and lowers it if not. It sees released values only.
 */
export function learnSlope(initial: number, rate: number): SlopeLearner {
  let slope = initial;
  let previous: Record<string, NotRaw<tf.Tensor>> = {};

  function remember(tensors: readonly (readonly [string, tf.Tensor])[]): void {
    const kept = tensors.map(([name, tensor]) => [name, tf.keep(tf.clone(tensor))]);
    tf.dispose(previous);
    previous = Object.fromEntries(kept);
  }

  return {
    slope: () => slope,
    stages: {
      postprocess: {
        observe({ means }) {
          // The trained variables may have changed since the last step.
          const products = Object.entries(means.gradient.tensors)
            .filter(([name]) => name in previous)
            .map(([name, tensor]) => tf.sum(tf.mul(tensor, previous[name])));
          const agreement = products.length > 0 ? tf.addN(products).dataSync()[0] : 0;
          const moved = slope * Math.exp(rate * (Math.sign(agreement) || 0));
          slope = clamp(moved, SLOPES.atLeast, SLOPES.atMost);
          remember(Object.entries(means.slope.tensors));
        },
        logs: () => ({ slope }),
      },
      save: () => ({
        slope,
        ...Object.fromEntries(Object.entries(previous).map(([name, r]) => [SAVED + name, r])),
      }),
      restore(state) {
        slope = checkNumber('The saved slope', state.slope, SLOPES);
        const saved = Object.entries(state).filter(([key]) => key.startsWith(SAVED));
        remember(saved.map(([key, tensor]) => [key.slice(SAVED.length), tensor as tf.Tensor]));
      },
      dispose: () => remember([]),
    },
  };
}
