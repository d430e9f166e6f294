// The one-example loop: slow, but it needs no rule for any layer, and no row can affect another.
import type { Examples } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { plainGradients } from '../model/differentiate';
import { concatResults } from '../model/forward';
import type { Differentiate } from './exact';
import type { SumTask } from './task';
import { range, takeExamples } from './units';

/**
 * Differentiates one row at a time. If the model throws on a row, the error would reveal that row,
 * so the row gets a NaN loss instead, and adds zero. A synthetic row is run in its place to supply
 * tensors of the right shapes. If that throws too, the data is not the cause, and the error is
 * passed on.
 */
export function differentiateByLoop(
  { forward, variables }: SumTask,
  syntheticRow: () => Examples,
): Differentiate {
  return (data, onVariable) => {
    const results = range(data.rows).map((row) =>
      tf.tidy(() => {
        try {
          return { ...plainGradients(forward, variables, takeExamples(data, [row])) };
        } catch {
          const substitute = plainGradients(forward, variables, syntheticRow());
          return { ...substitute, losses: tf.tensor1d([NaN]) };
        }
      }),
    );
    variables.forEach((variable, i) => {
      const rows = results.map((result) => result.gradients[i]);
      const gradients = tf.tidy(() => tf.concat(rows.map((row) => tf.reshape(row, [1, -1]))));
      tf.dispose(rows);
      onVariable(variable, [{ kind: 'direct', gradients }]);
      gradients.dispose();
    });
    return concatResults(results);
  };
}
