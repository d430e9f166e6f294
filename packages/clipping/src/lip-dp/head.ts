// The cross-entropy losses that `lipDp` supports, with a bound on their gradient in the logits.
import type { LayersObjective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Link } from './links';
import { cannotBound } from './refusal';

/** A model's last activation and its loss, taken together as a function of the logits. */
export interface Head {
  /** The operations that give the logits. */
  readonly body: readonly Link[];
  /** Bounds the norm of a valid row's gradient in the logits. */
  readonly gain: number;
  /** Targets as `[rows, classes]`, all finite, and which rows were valid. */
  read(targets: tf.Tensor): { targets: tf.Tensor; valid: tf.Tensor };
  /** Each row's loss, and its gradient in the logits. */
  score(logits: tf.Tensor, targets: tf.Tensor): { losses: tf.Tensor; gradient: tf.Tensor };
}

/** A row of target probabilities may sum to 1 ± this, to allow for rounding. */
const SLACK = 1e-5;

/** The activation that a loss goes with, and whether the loss applies that activation itself. */
function kindOf(loss: LayersObjective['loss'][number]): { activation: string; onLogits: boolean } {
  if (loss === 'categoricalCrossentropy' || loss === 'sparseCategoricalCrossentropy') {
    return { activation: 'softmax', onLogits: false };
  }
  if (loss === 'binaryCrossentropy') return { activation: 'sigmoid', onLogits: false };
  if (loss === tf.losses.softmaxCrossEntropy) return { activation: 'softmax', onLogits: true };
  if (loss === tf.losses.sigmoidCrossEntropy) return { activation: 'sigmoid', onLogits: true };
  throw cannotBound(
    typeof loss === 'string' ? `the loss ${loss}` : 'this loss function',
    'Use categoricalCrossentropy, sparseCategoricalCrossentropy or binaryCrossentropy',
  );
}

/**
 * Cross-entropy on logits/τ has the gradient (p − y)/τ. Two points of the simplex are at most √2
 * apart; a mean over k sigmoids gives at most 1/√k. Rows with other targets are marked invalid.
 */
export function headOf(
  { model, loss: [loss] }: LayersObjective,
  links: readonly Link[],
  temperature: number,
): Head {
  const { activation, onLogits } = kindOf(loss);
  if (!onLogits && links.at(-1)?.activation !== activation) {
    throw cannotBound(`${loss as string} on this output`, `End the model with ${activation}`);
  }
  const classes = model.outputs[0].shape[1]!;
  const isSoftmax = activation === 'softmax';
  return {
    body: onLogits ? links : links.slice(0, -1),
    gain: (isSoftmax ? Math.SQRT2 * (1 + SLACK) : 1 / Math.sqrt(classes)) / temperature,
    read(given) {
      let targets: tf.Tensor = tf.reshape(tf.cast(given, 'float32'), [given.shape[0], -1]);
      if (loss === 'sparseCategoricalCrossentropy') {
        targets = tf.cast(tf.equal(tf.floor(targets), tf.range(0, classes)), 'float32');
      }
      const inRange = tf.logicalAnd(tf.greaterEqual(targets, 0), tf.lessEqual(targets, 1));
      targets = tf.where(inRange, targets, tf.zerosLike(targets));
      let valid = tf.all(inRange, 1);
      if (isSoftmax) {
        valid = tf.logicalAnd(valid, tf.lessEqual(tf.abs(tf.sub(tf.sum(targets, 1), 1)), SLACK));
      }
      return { targets, valid };
    },
    score(logits, targets) {
      const z = tf.div(logits, temperature);
      if (isSoftmax) {
        const logs = tf.logSoftmax(z);
        return {
          losses: tf.neg(tf.sum(tf.mul(targets, logs), 1)),
          gradient: tf.div(tf.sub(tf.exp(logs), targets), temperature),
        };
      }
      return {
        losses: tf.mean(tf.sub(tf.softplus(z), tf.mul(targets, z)), 1),
        gradient: tf.div(tf.sub(tf.sigmoid(z), targets), temperature * classes),
      };
    },
  };
}
