import { type Raw, type Reducer, raw } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Collectives } from './world';

/** Adds all the tensors of a step in one exchange. They go by position: names can differ by rank. */
export function allReducer({ sum }: Pick<Collectives, 'sum'>): Reducer {
  return {
    async reduce(sums) {
      const own = Object.values(sums).flatMap((tensors) => Object.values(tensors));
      const totals = sum(await Promise.all(own.map((tensor) => tensor.data<'float32'>())));
      let offset = 0;
      const next = ({ size, shape }: tf.Tensor): Raw<tf.Tensor> =>
        raw(tf.tensor(totals.subarray(offset, (offset += size)), shape));
      return Object.fromEntries(
        Object.entries(sums).map(([name, tensors]) => [
          name,
          Object.fromEntries(Object.entries(tensors).map(([key, tensor]) => [key, next(tensor)])),
        ]),
      );
    },
  };
}
