import * as tf from '@tensorflow/tfjs';
import type { Values } from '../backend/addon';
import type { NativeBackend } from '../backend/backend';
import { type FusedAttrs, type FusedInputs, isPerColumn, withEpilogue } from './epilogue';
import { type Inputs, isFloat, type Kernel, type Kernels, volume } from './kernel';

interface Plan {
  shape: number[];
  operands: Values[];
  run(bias: Values | null, out: Values, then?: 'Relu' | 'Add' | 'ReluGrad', other?: Values): void;
}

/** Calls `use` with these matrices, repeated to fill `batch` unless the addon can broadcast them. */
function withBroadcast(
  backend: NativeBackend,
  values: Values,
  shape: number[],
  batch: number[],
  use: (values: Values, count: number) => void,
): void {
  const [own, matrix] = [shape.slice(0, -2), volume(shape, shape.length - 2)];
  if (volume(own) === 1 || volume(own) === volume(batch)) return use(values, volume(own));
  const full = [...batch.slice(own.length).fill(1), ...own, matrix];
  const strides = full.map((size, axis) => (size === 1 ? 0 : volume(full, axis + 1)));
  const dims = [...batch, matrix];
  backend.withScratch(volume(dims), (copy) => {
    backend.addon.copy(
      values,
      [0, ...strides],
      copy,
      [0, ...dims.map((_, axis) => volume(dims, axis + 1))],
      dims,
    );
    use(copy, volume(batch));
  });
}

function plan(
  backend: NativeBackend,
  { a, b }: Inputs<'a' | 'b'>,
  attrs: tf.BatchMatMulAttrs,
): Plan | undefined {
  if (!isFloat(a) || !isFloat(b) || a.shape.length < 2 || b.shape.length < 2) return undefined;
  const [transposeA, transposeB] = [Boolean(attrs.transposeA), Boolean(attrs.transposeB)];
  const [m, k] = transposeA ? a.shape.slice(-2).reverse() : a.shape.slice(-2);
  const [depth, n] = transposeB ? b.shape.slice(-2).reverse() : b.shape.slice(-2);
  if (k !== depth) return undefined;
  const batch = tf.backend_util.assertAndGetBroadcastShape(
    a.shape.slice(0, -2),
    b.shape.slice(0, -2),
  );
  const operands = [backend.values(a), backend.values(b)];
  const run: Plan['run'] = (bias, out, then, other) =>
    withBroadcast(backend, operands[0], a.shape, batch, (left, countA) =>
      withBroadcast(backend, operands[1], b.shape, batch, (right, countB) =>
        backend.addon.matMul(
          left,
          right,
          bias,
          out,
          [countA, countB, m, k, n],
          transposeA,
          transposeB,
          then,
          other,
        ),
      ),
    );
  return { shape: [...batch, m, n], operands, run };
}

const matMul: Kernel<Inputs<'a' | 'b'>, tf.BatchMatMulAttrs> = (backend, inputs, attrs) => {
  const product = plan(backend, inputs, attrs);
  if (!product) return undefined;
  const fill = (out: Values): void => product.run(null, out);
  // A transposed product is usually part of a layer's gradient, which may never be used.
  return attrs.transposeA || attrs.transposeB
    ? backend.defer(product.shape, product.operands, fill, {
        product: (kernel, other, out) => product.run(null, out, kernel, other),
      })
    : backend.compute(product.shape, 'float32', fill);
};

const fusedMatMul: Kernel<Inputs<'a' | 'b'> & FusedInputs, tf.BatchMatMulAttrs & FusedAttrs> = (
  backend,
  inputs,
  attrs,
) => {
  const product = plan(backend, inputs, attrs);
  if (!product) return undefined;
  const { bias } = inputs;
  if (attrs.activation === 'relu' && (!bias || isPerColumn(bias, product.shape))) {
    return backend.compute(product.shape, 'float32', (out) =>
      product.run(bias ? backend.floats(bias) : null, out, 'Relu'),
    );
  }
  return withEpilogue(backend, product.shape, inputs, attrs, product.run);
};

export const matMulKernels: Kernels = {
  BatchMatMul: matMul,
  _FusedMatMul: fusedMatMul,
};
