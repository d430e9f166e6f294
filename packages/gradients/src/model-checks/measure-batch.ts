// Runs the batched engine's forward and backward pass, and reads back what a comparison needs.
import * as tf from '@tensorflow/tfjs';
import { backward } from '../autodiff/backward';
import { readAll } from '../autodiff/read-back';
import { savedBytes } from '../autodiff/tape';
import { withRecording } from '../model/differentiate';
import type { Forward } from '../model/forward';
import { chooseStrategy } from '../norms/choose';
import { NormBounds } from '../norms/rounding';
import type { Rows } from '../norms/units';
import { rowSquares } from '../ops/fused';

/** What one batched pass gave. */
export interface BatchMeasurements {
  readonly losses: Float32Array;
  /** Each row's gradient norm, for each variable that has gradient factors. */
  readonly norms: Map<tf.Variable, Float64Array>;
  /** For the same variables, the L2 distance of the first row's gradient from the reference. */
  readonly distances: Map<tf.Variable, number>;
  /** The variables that were used outside the building blocks. */
  readonly outsideBlocks: readonly tf.Variable[];
  readonly tapeBytes: number;
}

/**
 * `reference` has the first row's true gradient for each variable. Without it there are no
 * distances.
 */
export function measureBatch(
  forward: Forward,
  variables: readonly tf.Variable[],
  data: Rows,
  reference?: readonly tf.Tensor[],
): BatchMeasurements {
  return withRecording({ forward, variables }, data, ({ tape, losses, outsideBlocks }) => {
    const tapeBytes = savedBytes(tape);
    const norms = new Map<tf.Variable, Float64Array>();
    const distances = new Map<tf.Variable, number>();
    // All the vectors are read back at once. Each reader then takes its own from the front.
    const vectors: tf.Tensor[] = [losses];
    const readers: ((values: Float32Array[]) => void)[] = [];
    backward(tape, losses, {
      onVariable(variable, factors) {
        if (factors.length === 0) return;
        const measured = tf.tidy(() => {
          const strategy = chooseStrategy(factors, variable.shape, data, 'auto');
          const normVectors = strategy.measure();
          readers.push((values) => {
            const bounds = new NormBounds(data.units);
            strategy.addSquares(values.splice(0, normVectors.length), bounds);
            norms.set(
              variable,
              bounds.squares.map((square) => Math.sqrt(Math.max(square, 0))),
            );
            if (reference) distances.set(variable, Math.sqrt(values.shift()![0]));
          });
          if (!reference) return normVectors;
          // The weighted sum with clip factors 1, 0, 0, … is the first row's gradient.
          const [first] = strategy.weightedSums([new Float32Array(data.units).fill(1, 0, 1)]);
          const [actual, expected] = [first, reference[variables.indexOf(variable)]].map((g) =>
            tf.reshape(g, [1, -1]),
          );
          return [...normVectors, rowSquares(tf.sub(actual, expected))];
        });
        vectors.push(...measured);
      },
    });
    const [lossValues, ...values] = readAll(vectors);
    for (const reader of readers) reader(values);
    return { losses: lossValues, norms, distances, outsideBlocks, tapeBytes };
  });
}
