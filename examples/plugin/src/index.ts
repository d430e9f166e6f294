import { type Plugin, type Refusals, checkNumber, checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/**
 * Sets to zero each coordinate of the update that noise alone could explain: those within
 * `deviations` standard deviations of zero. It helps where gradients are sparse, as in an embedding.
 *
 * Guarantee: it reads only released values, so ε does not change.
 */
export function dropNoise(options: { deviations?: number } = {}): Plugin {
  checkOptions('dropNoise', options, ['deviations']);
  const { deviations = 2 } = options;
  checkNumber('deviations', deviations, { atLeast: 0 });
  return {
    name: 'dropNoise',
    settings: { deviations },
    refuses: {
      'correlated-noise': 'later steps could not cancel noise that was dropped. Leave one out.',
    } satisfies Refusals,
    setup: () => ({
      postprocess: {
        transform(update, { means }) {
          const threshold = deviations * means.gradient.deviation;
          const kept = Object.entries(update).map(([name, gradient]) => [
            name,
            tf.where(tf.greater(tf.abs(gradient), threshold), gradient, tf.zerosLike(gradient)),
          ]);
          return Object.fromEntries(kept);
        },
      },
    }),
  };
}
