import * as tf from '@tensorflow/tfjs';
import { scatterRows } from '../ops/fused';
import { type PassContext, canRecord, currentPass, isRecorded } from '../autodiff/pass-context';
import { runPrimitive } from '../autodiff/primitive';
import { offTape } from '../tfjs/tape';

// `gatherRows` and `addRows` are each other's gradients. The stock gradient of `gather` is very slow
// on large tables, and missing on wasm.
function gatherRows(table: tf.Tensor, ids: tf.Tensor): tf.Tensor {
  return runPrimitive({
    name: 'blocks.gatherRows',
    inputs: { table },
    forward: () => ({ outputs: [tf.gather(table, ids)], save: [ids] }),
    backward: ([dy], [saved]) => ({ inputs: { table: () => addRows(dy!, saved, table.shape[0]) } }),
  })[0];
}

function addRows(values: tf.Tensor, ids: tf.Tensor, count: number): tf.Tensor {
  return runPrimitive({
    name: 'blocks.addRows',
    inputs: { values },
    forward: () => ({ outputs: [scatterRows(values, ids, count)], save: [ids] }),
    backward: ([dy], [saved]) => ({ inputs: { values: () => gatherRows(dy!, saved) } }),
  })[0];
}

/**
 * The ids as a vector. An error for an id outside the table would reveal private data, so in a
 * private pass such an id becomes 0, and its row is marked as invalid.
 */
function flatIds(ids: tf.Tensor, count: number, pass?: PassContext): tf.Tensor {
  let usable = ids;
  if (pass && ids.shape[0] === pass.rows) {
    const values = tf.cast(ids, 'float32');
    const inRange = tf.logicalAnd(tf.greater(values, -1), tf.less(values, count));
    pass.validity.push(tf.keep(inRange));
    usable = tf.where(inRange, ids, tf.zerosLike(ids));
  }
  return tf.reshape(tf.cast(usable, 'int32'), [-1]);
}

/**
 * The rows of a [count, width] table, as [...ids.shape, width]. In private training, an example
 * with an id outside the table adds zero.
 */
export function lookup(ids: tf.Tensor, table: tf.Tensor): tf.Tensor {
  const [count, width] = table.shape as number[];
  const [pass, shape] = [currentPass(), [...ids.shape, width]];
  return tf.tidy(() => {
    const flat = offTape(() => flatIds(ids, count, pass));
    if (!isRecorded(table) || !canRecord(ids)) return tf.reshape(gatherRows(table, flat), shape);
    const entry: PassContext['lookupIds'][number] = { tensor: tf.keep(flat) };
    pass!.lookupIds.push(entry);
    return runPrimitive({
      name: 'blocks.lookup',
      inputs: {},
      weights: { table },
      forward: () => ({ outputs: [tf.reshape(tf.gather(table, flat), shape)] }),
      backward: ([dy]) => ({
        inputs: {},
        factors: {
          table() {
            const s = tf.reshape(dy!, [shape[0], -1, width]);
            return { kind: 'lookup', ids: () => entry.values!, count, s };
          },
        },
      }),
    })[0];
  });
}
