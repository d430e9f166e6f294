import type * as tf from '@tensorflow/tfjs';
import type { NativeBackend } from '../../backend/backend';
import { type Inputs, type Kernels, shaped } from '../kernel';
import type { FusedKernel } from './fused-kernel';

export const gelu: FusedKernel<'PrivgradGelu'> = (backend, { x }) =>
  backend.compute(x.shape, 'float32', (out) =>
    backend.addon.unary('Gelu', backend.floats(x), out, 0, 0),
  );

/** `at` is the activation's input or its output, whichever the addon's function `name` takes. */
function activationGradient(
  backend: NativeBackend,
  name: string,
  dy: tf.TensorInfo,
  at: tf.TensorInfo,
): tf.TensorInfo {
  const [gradients] = shaped(backend, { dy: [dy, at.shape] });
  return backend.compute(at.shape, 'float32', (out) =>
    backend.addon.binary(name, gradients, at.shape, backend.floats(at), at.shape, out),
  );
}

export const geluGradient: FusedKernel<'PrivgradGeluGrad'> = (backend, { x, dy }) =>
  activationGradient(backend, 'GeluGrad', dy, x);

export const reluGradient: FusedKernel<'PrivgradReluGrad'> = (backend, { y, dy }) =>
  backend.throughProduct('ReluGrad', dy, y) ?? activationGradient(backend, 'ReluGrad', dy, y);

/** Only this package's own gradients call these, so they are not in the table of fused operations. */
export const activationGradientKernels: Kernels = {
  PrivgradSigmoidGrad: (backend, { y, dy }: Inputs<'y' | 'dy'>) =>
    activationGradient(backend, 'SigmoidGrad', dy, y),
  PrivgradTanhGrad: (backend, { y, dy }: Inputs<'y' | 'dy'>) =>
    activationGradient(backend, 'TanhGrad', dy, y),
};
