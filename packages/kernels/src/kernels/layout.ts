import * as tf from '@tensorflow/tfjs';
import type { HostValues } from '../backend/addon';
import type { NativeBackend, NumericType } from '../backend/backend';
import { type Inputs, isNumeric, type Kernel, type Kernels, volume } from './kernel';

function stridesOf(shape: readonly number[]): number[] {
  return shape.map((_, axis) => volume(shape, axis + 1));
}

function offsetOf(begin: readonly number[], strides: readonly number[]): number {
  return begin.reduce((offset, at, axis) => offset + at * strides[axis], 0);
}

/** A tensor of `shape` whose elements are those of a strided view of `x` with sizes `dims`. */
function copyView(
  backend: NativeBackend,
  x: tf.TensorInfo,
  view: number[],
  dims: number[],
  shape = dims,
): tf.TensorInfo {
  const values = backend.values(x);
  return backend.compute(shape, x.dtype as NumericType, (out) =>
    backend.addon.copy(values, view, out, [0, ...stridesOf(dims)], dims),
  );
}

function cut(
  backend: NativeBackend,
  x: tf.TensorInfo,
  begin: number[],
  size: number[],
  shape = size,
): tf.TensorInfo {
  const strides = stridesOf(x.shape);
  const offset = offsetOf(begin, strides);
  if (!tf.slice_util.isSliceContinous(x.shape, begin, size)) {
    return copyView(backend, x, [offset, ...strides], size, shape);
  }
  // Reading pooled values makes a copy, and a view of that would keep the whole copy alive.
  const whole = backend.unpooled(x) ?? (backend.values(x) as HostValues);
  return backend.makeTensorInfo(shape, x.dtype, whole.subarray(offset, offset + volume(size)));
}

/** Lays `parts` side by side in each of `rows` rows. */
function join(
  backend: NativeBackend,
  parts: tf.TensorInfo[],
  rows: number,
  shape: number[],
): tf.TensorInfo {
  return backend.compute(shape, parts[0].dtype as NumericType, (out) => {
    let offset = 0;
    for (const part of parts) {
      const values = backend.values(part);
      const width = values.length / rows;
      backend.addon.copy(values, [0, width, 1], out, [offset, out.length / rows, 1], [rows, width]);
      offset += width;
    }
  });
}

function canJoin(parts: tf.TensorInfo[]): boolean {
  return parts.every(
    (part) => isNumeric(part) && part.dtype === parts[0].dtype && volume(part.shape) > 0,
  );
}

const transpose: Kernel<Inputs<'x'>, tf.TransposeAttrs> = (backend, { x }, { perm }) => {
  if (!isNumeric(x) || new Set(perm).size !== x.shape.length) return undefined;
  // The gradient of every embedding asks for two transposes that change nothing.
  if (perm.every((axis, at) => axis === at)) {
    backend.incRef(x.dataId);
    return { dataId: x.dataId, shape: x.shape, dtype: x.dtype };
  }
  const strides = stridesOf(x.shape);
  return copyView(
    backend,
    x,
    [0, ...perm.map((axis) => strides[axis])],
    perm.map((axis) => x.shape[axis]),
  );
};

const slice: Kernel<Inputs<'x'>, tf.SliceAttrs> = (backend, { x }, attrs) => {
  if (!isNumeric(x)) return undefined;
  const [begin, size] = tf.slice_util.parseSliceParams(x, attrs.begin, attrs.size);
  tf.slice_util.assertParamsValid(x, begin, size);
  return begin.some((at) => at < 0) ? undefined : cut(backend, x, begin, size);
};

const split: Kernel<Inputs<'x'>, tf.SplitVAttrs> = (backend, { x }, attrs) => {
  if (!isNumeric(x)) return undefined;
  const [axis] = tf.util.parseAxisParam(attrs.axis, x.shape);
  const lengths = tf.backend_util.prepareSplitSize(x, attrs.numOrSizeSplits, axis);
  if (!lengths.every((length) => Number.isInteger(length) && length >= 0)) return undefined;
  const begin = x.shape.map(() => 0);
  return lengths.map((length) => {
    const part = cut(backend, x, begin, x.shape.with(axis, length));
    begin[axis] += length;
    return part;
  });
};

const unpack: Kernel<Inputs<'value'>, tf.UnpackAttrs> = (backend, { value: x }, attrs) => {
  if (!isNumeric(x)) return undefined;
  const [axis] = tf.util.parseAxisParam(attrs.axis, x.shape);
  const [origin, size] = [x.shape.map(() => 0), x.shape.with(axis, 1)];
  return Array.from({ length: x.shape[axis] }, (_, at) =>
    cut(backend, x, origin.with(axis, at), size, x.shape.toSpliced(axis, 1)),
  );
};

const concat: Kernel<tf.TensorInfo[], tf.ConcatAttrs> = (backend, parts, attrs) => {
  if (!canJoin(parts)) return undefined;
  const shapes = parts.map((part) => part.shape);
  const [axis] = tf.util.parseAxisParam(attrs.axis, shapes[0]);
  tf.backend_util.assertParamsConsistent(shapes, axis);
  return join(
    backend,
    parts,
    volume(shapes[0], 0, axis),
    tf.backend_util.computeOutShape(shapes, axis),
  );
};

const pack: Kernel<tf.TensorInfo[], tf.PackAttrs> = (backend, parts, { axis }) => {
  const { shape } = parts[0];
  const alike = parts.every((part) => tf.util.arraysEqual(part.shape, shape));
  if (!alike || !canJoin(parts) || !(axis >= 0 && axis <= shape.length)) return undefined;
  return join(backend, parts, volume(shape, 0, axis), shape.toSpliced(axis, 0, parts.length));
};

const pad: Kernel<Inputs<'x'>, tf.PadV2Attrs> = (backend, { x }, { paddings, constantValue }) => {
  if (!isNumeric(x) || paddings.length !== x.shape.length) return undefined;
  if (paddings.some(([before, after]) => before < 0 || after < 0)) return undefined;
  const shape = paddings.map(([before, after], axis) => before + x.shape[axis] + after);
  const strides = stridesOf(shape);
  const view = [
    offsetOf(
      paddings.map(([before]) => before),
      strides,
    ),
    ...strides,
  ];
  return backend.compute(shape, x.dtype as NumericType, (out) => {
    backend.addon.fill(out, constantValue);
    backend.addon.copy(backend.values(x), [0, ...stridesOf(x.shape)], out, view, x.shape);
  });
};

const tile: Kernel<Inputs<'x'>, tf.TileAttrs> = (backend, { x }, { reps }) => {
  if (!isNumeric(x)) return undefined;
  const view = [0, ...stridesOf(x.shape).flatMap((stride) => [0, stride])];
  const dims = x.shape.flatMap((size, axis) => [reps[axis], size]);
  return copyView(
    backend,
    x,
    view,
    dims,
    x.shape.map((size, axis) => size * reps[axis]),
  );
};

const reverse: Kernel<Inputs<'x'>, tf.ReverseAttrs> = (backend, { x }, { dims }) => {
  if (!isNumeric(x) || x.shape.length === 0) return undefined;
  const axes = tf.util.parseAxisParam(dims, x.shape);
  if (new Set(axes).size !== axes.length) return undefined;
  const strides = stridesOf(x.shape);
  const offset = offsetOf(
    x.shape.map((size, axis) => (axes.includes(axis) ? size - 1 : 0)),
    strides,
  );
  const steps = strides.map((stride, axis) => (axes.includes(axis) ? -stride : stride));
  return copyView(backend, x, [offset, ...steps], x.shape);
};

const fill: Kernel<unknown, tf.FillAttrs> = (backend, _inputs, { shape, value, dtype }) => {
  if (typeof value !== 'number' || (dtype ?? 'float32') !== 'float32') return undefined;
  return backend.compute(shape, 'float32', (out) => backend.addon.fill(out, value));
};

function filledLike(value: number): Kernel<Inputs<'x'>> {
  return (backend, { x }) =>
    isNumeric(x)
      ? backend.compute(x.shape, x.dtype as NumericType, (out) => backend.addon.fill(out, value))
      : undefined;
}

export const layoutKernels: Kernels = {
  Transpose: transpose,
  Slice: slice,
  SplitV: split,
  Unpack: unpack,
  Concat: concat,
  Pack: pack,
  PadV2: pad,
  Tile: tile,
  Reverse: reverse,
  Fill: fill,
  ZerosLike: filledLike(0),
  OnesLike: filledLike(1),
};
