import * as tf from '@tensorflow/tfjs';
import type { NumericType } from '../backend/backend';
import { type Inputs, isFloat, isNumeric, type Kernel, type Kernels, volume } from './kernel';

/**
 * A batch up to this size is copied out of the caller's array at once, so that JavaScript need not
 * wait for the kernels that the previous step queued.
 */
const PICKED_AT_ONCE = 2 ** 20;

const gather: Kernel<Inputs<'x' | 'indices'>, tf.GatherV2Attrs> = (
  backend,
  { x, indices },
  attrs,
) => {
  if (!isNumeric(x) || indices.dtype !== 'int32' || volume(indices.shape) === 0) return undefined;
  const [axis] = tf.util.parseAxisParam(attrs.axis, x.shape);
  const picks = backend.host(indices);
  for (let i = 0; i < picks.length; i++) {
    if (picks[i] < 0 || picks[i] >= x.shape[axis]) return undefined;
  }
  const info = tf.backend_util.segment_util.collectGatherOpShapeInfo(
    x,
    indices,
    axis,
    attrs.batchDims ?? 0,
  );
  const dims = [
    info.batchSize,
    info.outerSize,
    info.dimSize,
    info.sliceSize,
    picks.length / info.batchSize,
  ];
  const own = volume(info.outputShape) <= PICKED_AT_ONCE ? backend.unpooled(x) : undefined;
  const [table, rows] = own ? [own, picks] : [backend.values(x), backend.values(indices)];
  return backend.compute(info.outputShape, x.dtype as NumericType, (out) =>
    backend.addon.gather(table, rows, out, dims, own !== undefined),
  );
};

/** Unlike the stock kernel, which multiplies by a mask, this keeps a NaN inside its own segment. */
const segmentSum: Kernel<Inputs<'x' | 'segmentIds'>, tf.UnsortedSegmentSumAttrs> = (
  backend,
  { x, segmentIds },
  { numSegments },
) => {
  if (!isFloat(x) || segmentIds.shape.length !== 1 || segmentIds.shape[0] !== x.shape[0])
    return undefined;
  const dims = [x.shape[0], volume(x.shape, 1), numSegments];
  return backend.compute(x.shape.with(0, numSegments), 'float32', (out) =>
    backend.addon.segmentSum(backend.values(x), backend.values(segmentIds, 'int32'), out, dims),
  );
};

const oneHot: Kernel<Inputs<'indices'>, tf.OneHotAttrs> = (backend, { indices }, attrs) => {
  const { depth, onValue, offValue, dtype } = attrs;
  if (indices.dtype !== 'int32' || (dtype !== 'float32' && dtype !== 'int32')) return undefined;
  // The stock kernel keeps fractions even in an int32 result, and a later cast brings them back.
  if (dtype === 'int32' && !(Number.isInteger(onValue) && Number.isInteger(offValue)))
    return undefined;
  // If a queued call has yet to write the labels, reading them here would wait for the whole
  // forward pass. So the comparison is queued too.
  if (onValue === 1 && Object.is(offValue, 0) && !backend.unpooled(indices)) {
    const [ids, columns] = [backend.values(indices), new Int32Array(depth).map((_, i) => i)];
    const shape = [...indices.shape, depth];
    const hot = backend.compute(shape, 'bool', (out) =>
      backend.addon.binary('Equal', ids, [ids.length, 1], columns, [depth], out),
    );
    try {
      return backend.compute(shape, dtype, (out) => backend.addon.cast(backend.values(hot), out));
    } finally {
      backend.disposeData(hot.dataId);
    }
  }
  const picks = backend.host(indices);
  const out = new (dtype === 'int32' ? Int32Array : Float32Array)(picks.length * depth).fill(
    offValue,
  );
  for (let row = 0; row < picks.length; row++) {
    if (picks[row] >= 0 && picks[row] < depth) out[row * depth + picks[row]] = onValue;
  }
  return backend.makeTensorInfo([...indices.shape, depth], dtype, out);
};

export const indexingKernels: Kernels = {
  GatherV2: gather,
  UnsortedSegmentSum: segmentSum,
  OneHot: oneHot,
};
