import * as tf from '@tensorflow/tfjs';
import type { Values } from '../backend/addon';
import type { NativeBackend } from '../backend/backend';
import { type Inputs, type Kernel, type Kernels, shaped, volume } from './kernel';
import { type ConvAttrs, convInfo, windowOf } from './window';

interface GaussianAttrs {
  key: Uint8Array;
  nonce: number;
  stdDev: number;
  scale: number;
}

interface BltAttrs {
  theta: ArrayLike<number>;
  omega: ArrayLike<number>;
  stdDev: number;
  scale: number;
}

type PatchAttrs = ConvAttrs & { filterShape: number[] };

function patchGeometry(
  x: tf.TensorInfo,
  attrs: PatchAttrs,
): { outShape: number[]; window: number[] } {
  const { filterShape } = attrs;
  if (x.shape.length !== 4 || filterShape.length !== 4 || x.shape[3] !== filterShape[2]) {
    throw new Error(
      `A filter of shape [${filterShape}] does not fit NHWC images of shape [${x.shape}].`,
    );
  }
  const info = convInfo(x.shape, filterShape, attrs);
  const window = windowOf(info);
  if (!window)
    throw new Error(
      'The filter, strides, dilations and padding must be whole numbers that fit the image.',
    );
  return { outShape: info.outShape, window };
}

/** `(x + stdDev * z) * scale`, where the key and the nonce alone fix `z`. Never reuse the pair. */
const addGaussian: Kernel<Inputs<'x'>, GaussianAttrs> = (
  backend,
  { x },
  { key, nonce, stdDev, scale },
) =>
  backend.compute(x.shape, 'float32', (out) =>
    backend.addon.addGaussian(backend.floats(x), out, key, nonce, stdDev, scale),
  );

/** Correlates the draws `z` through `state` and adds them to `x`. Gives that and the next state. */
const bltNoise: Kernel<Inputs<'x' | 'z' | 'state'>, BltAttrs> = (
  backend,
  { x, z, state },
  attrs,
) => {
  const [theta, omega, size] = [Array.from(attrs.theta), Array.from(attrs.omega), volume(x.shape)];
  const inputs = shaped(backend, {
    x: [x, x.shape],
    z: [z, [size]],
    state: [state, [theta.length, size]],
  });
  return backend.computeAll([x.shape, state.shape], (outs) =>
    backend.addon.bltNoise(inputs, outs, theta, omega, attrs.stdDev, attrs.scale),
  );
};

/** Each result depends on its own row alone, and is correct to float32's last bit. */
const rowSquaredNorms: Kernel<Inputs<'x'>> = (backend, { x }) => {
  if (x.shape.length === 0)
    throw new Error('Row norms need a tensor with a batch axis, not a scalar.');
  return backend.compute([x.shape[0]], 'float32', (out) =>
    backend.addon.rowSquaredNorms(backend.floats(x), out, volume(x.shape, 1)),
  );
};

function factors(backend: NativeBackend, { a, s }: Inputs<'a' | 's'>): [Values[], number[]] {
  const [[batch, steps, d], [, , p]] = [a.shape, s.shape];
  const inputs = shaped(backend, { a: [a, [batch, steps, d]], s: [s, [batch, steps, p]] });
  return [inputs, [batch, steps, d, p]];
}

/** Each example's `aᵀs` as a row, and the rows' squared norms. */
const products: Kernel<Inputs<'a' | 's'>> = (backend, given) => {
  const [inputs, dims] = factors(backend, given);
  return backend.computeAll([[dims[0], volume(dims, 2)], [dims[0]]], (outs) =>
    backend.addon.products(inputs, outs, dims),
  );
};

/** The squared norm of each example's `aᵀs`, without storing those products. */
function squaredNorms(way: 'productSquaredNorms' | 'ghostSquaredNorms'): Kernel<Inputs<'a' | 's'>> {
  return (backend, given) => {
    const [inputs, dims] = factors(backend, given);
    return backend.compute([dims[0]], 'float32', (out) => backend.addon[way](inputs, [out], dims));
  };
}

const perExampleFilter: Kernel<Inputs<'x' | 'dy'>, PatchAttrs> = (backend, { x, dy }, attrs) => {
  const { outShape, window } = patchGeometry(x, attrs);
  if (!tf.util.arraysEqual(dy.shape, outShape)) {
    throw new Error(`dy has shape [${dy.shape}], but the convolution gives [${outShape}].`);
  }
  return backend.compute([x.shape[0], ...attrs.filterShape], 'float32', (out) =>
    backend.addon.conv2DFilterGradient(backend.floats(x), backend.floats(dy), out, window, true),
  );
};

const patches: Kernel<Inputs<'x'>, PatchAttrs> = (backend, { x }, attrs) => {
  const { outShape, window } = patchGeometry(x, attrs);
  const shape = [x.shape[0], outShape[1] * outShape[2], volume(attrs.filterShape, 0, 3)];
  return backend.compute(shape, 'float32', (out) =>
    backend.addon.patches(backend.floats(x), out, window),
  );
};

export const privateKernels: Kernels = {
  PrivgradAddGaussian: addGaussian,
  PrivgradBltNoise: bltNoise,
  PrivgradRowSquaredNorms: rowSquaredNorms,
  PrivgradProducts: products,
  PrivgradProductSquaredNorms: squaredNorms('productSquaredNorms'),
  PrivgradGhostSquaredNorms: squaredNorms('ghostSquaredNorms'),
  PrivgradConv2DPerExampleFilter: perExampleFilter,
  PrivgradPatches: patches,
};
