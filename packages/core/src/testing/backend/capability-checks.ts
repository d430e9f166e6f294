import * as tf from '@tensorflow/tfjs';
import type { Capabilities } from '../../ops/declaration';
import { runKernel } from '../../tfjs/kernels';
import { demand } from '../harness';
import { at, demandClose, onBackend, sample, sumOf, tabulate } from './arrays';

const REFERENCE = 'the float64 reference';

async function cheapReads(): Promise<void> {
  const x = sample('x', [3, 7]);
  const found = await onBackend({ x }, (inputs) =>
    tf.tidy(() => tf.tensor(tf.neg(inputs.x).dataSync(), inputs.x.shape)),
  );
  demandClose(found, [tabulate(x.shape, (row, i) => -at(x, row, i))], REFERENCE);
}

async function sharedReshape(): Promise<void> {
  const backend = tf.backend();
  const x = tf.tidy(() => tf.neg(tf.range(1, 7)));
  const { dataId } = x;
  try {
    const isShared = tf.tidy(() => tf.reshape(x, [2, 3]).dataId === dataId);
    demand(isShared, 'its own reshape does not share the values');
    backend.incRef(dataId);
  } finally {
    x.dispose();
  }
  const values = (await backend.read(dataId)) as Float32Array;
  demand(values[5] === -6, 'values that are still referred to are lost');
  demand(backend.disposeData(dataId), 'values are not freed with their last reference');
}

async function directFusedMatMul(): Promise<void> {
  const [a, bias] = [sample('a', [3, 7]), sample('bias', [5])];
  for (const transposeB of [false, true]) {
    const b = sample('b', transposeB ? [5, 7] : [7, 5]);
    const product = (row: number, j: number): number =>
      sumOf(7, (i) => at(a, row, i) * (transposeB ? at(b, j, i) : at(b, i, j)));
    const run =
      (activation: string) =>
      (inputs: tf.NamedTensorMap): tf.Tensor | tf.Tensor[] =>
        runKernel(tf._FusedMatMul, inputs, { transposeA: false, transposeB, activation });
    demandClose(await onBackend({ a, b }, run('linear')), [tabulate([3, 5], product)], REFERENCE);
    const rectified = tabulate([3, 5], (row, j) => Math.max(product(row, j) + at(bias, j), 0));
    demandClose(await onBackend({ a, b, bias }, run('relu')), [rectified], REFERENCE);
  }
}

async function fastSegmentSum(): Promise<void> {
  const [x, ids] = [sample('x', [5, 7]), [2, 0, 2, 3, 0]];
  x.values[0] = NaN;
  const found = await onBackend({ x }, (inputs) =>
    tf.tidy(() => tf.unsortedSegmentSum(inputs.x, tf.tensor1d(ids, 'int32'), 4)),
  );
  const sums = tabulate([4, 7], (id, i) =>
    sumOf(5, (row) => (ids[row] === id ? at(x, row, i) : 0)),
  );
  demandClose(found, [sums], REFERENCE);
}

async function broadcastsPrelu(): Promise<void> {
  const x = sample('x', [2, 3, 5]);
  for (const shape of [
    [3, 1],
    [1, 5],
  ]) {
    const alpha = sample('alpha', shape);
    const expected = tabulate(x.shape, (row, i, j) => {
      const value = at(x, row, i, j);
      return value < 0 ? value * at(alpha, i % shape[0], j % shape[1]) : value;
    });
    const found = await onBackend({ x, alpha }, (inputs) => tf.prelu(inputs.x, inputs.alpha));
    demandClose(found, [expected], REFERENCE);
  }
}

/** The check of each capability that can make a result wrong. The others are about speed alone. */
export const CAPABILITY_CHECKS: Record<keyof Capabilities, (() => Promise<void>) | undefined> = {
  cheapReads,
  sharedReshape,
  directFusedMatMul,
  fastSegmentSum,
  broadcastsPrelu,
  // The twin of PrivgradPatches takes this route, and is checked with the operations.
  fastIdentityConvolution: undefined,
  skipsLeftZeros: undefined,
  slow: undefined,
};
