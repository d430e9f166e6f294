import * as tf from '@tensorflow/tfjs';
import { scatterRows } from '../ops/fused';
import { type Session, canRecord, currentSession, isRecorded, runPrimitive } from '../autodiff/session';
import { offTape } from '../autodiff/tape';

// Each of these two is the other's derivative. The stock gradient of `gather` is very slow on large
// tables, and missing on wasm.
function gatherRows(table: tf.Tensor, ids: tf.Tensor): tf.Tensor {
  return runPrimitive({
    name: 'PrivgradGatherRows',
    inputs: { table },
    forward: () => ({ outputs: [tf.gather(table, ids)], save: [ids] }),
    backward: ([dy], [saved]) => ({ inputs: { table: () => addRows(dy!, saved, table.shape[0]) } }),
  })[0];
}

function addRows(values: tf.Tensor, ids: tf.Tensor, count: number): tf.Tensor {
  return runPrimitive({
    name: 'PrivgradAddRows',
    inputs: { values },
    forward: () => ({ outputs: [scatterRows(values, ids, count)], save: [ids] }),
    backward: ([dy], [saved]) => ({ inputs: { values: () => gatherRows(dy!, saved) } }),
  })[0];
}

/** On private rows a bad id must not throw, since that would reveal it. Its row is marked. */
function flatIds(ids: tf.Tensor, count: number, session?: Session): tf.Tensor {
  let usable = ids;
  if (session && ids.shape[0] === session.rows) {
    const values = tf.cast(ids, 'float32');
    const inRange = tf.logicalAnd(tf.greater(values, -1), tf.less(values, count));
    session.checks.push(tf.keep(inRange));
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
  const [session, shape] = [currentSession(), [...ids.shape, width]];
  return tf.tidy(() => {
    const flat = offTape(() => flatIds(ids, count, session));
    if (!isRecorded(table) || !canRecord(ids)) return tf.reshape(gatherRows(table, flat), shape);
    const entry: Session['ids'][number] = { tensor: tf.keep(flat) };
    session!.ids.push(entry);
    return runPrimitive({
      name: 'PrivgradLookup',
      inputs: {},
      weights: { table },
      forward: () => ({ outputs: [tf.reshape(tf.gather(table, flat), shape)] }),
      backward: ([dy]) => ({
        inputs: {},
        uses: {
          table() {
            const s = tf.reshape(dy!, [shape[0], -1, width]);
            return { kind: 'lookup', ids: () => entry.values!, count, s };
          },
        },
      }),
    })[0];
  });
}
