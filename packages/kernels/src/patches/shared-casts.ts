// A cast on `cpu` from `bool` or `int32` to a wider type converts nothing: the result shares its
// input's data. That data moves to another backend in its first type, and is misread there.
import * as tf from '@tensorflow/tfjs';
import { putKernel } from '../tfjs/registry';

/** Marks a wrapped kernel, in a way that the ESM and CommonJS builds both see. */
const CONVERTS = Symbol.for('privgrad.convertsSharedCasts');

/** Gives a tensor data of its own type, if it has another's. The other tensor is left as it is. */
function convertInPlace(x: tf.Tensor): void {
  const engine = tf.engine();
  const stored = engine.state.tensorInfo.get(x.dataId)?.dtype;
  if (stored === x.dtype || (stored !== 'bool' && stored !== 'int32')) return;
  if (x.dtype !== 'float32' && x.dtype !== 'int32') return;
  const values = new (x.dtype === 'float32' ? Float32Array : Int32Array)(x.dataSync());
  // On `cpu`, since the engine's check for leaks allows a kernel to move data but not to leave more.
  const converted = engine.makeTensor(values, x.shape, x.dtype, tf.findBackend('cpu'));
  [x.dataId, converted.dataId] = [converted.dataId, x.dataId];
  converted.dispose();
}

/**
 * Has the kernels of a backend that reads raw bytes, such as `wasm`, convert any tensor that was
 * cast on `cpu` before the switch. A second call changes nothing.
 */
export function convertSharedCasts(backendName: string): void {
  for (const config of tf.getKernelsForBackend(backendName)) {
    if (CONVERTS in config) continue;
    const kernelFunc: tf.KernelFunc = (call) => {
      for (const x of Object.values(call.inputs)) if (x instanceof tf.Tensor) convertInPlace(x);
      return config.kernelFunc(call);
    };
    putKernel(Object.assign({ ...config, kernelFunc }, { [CONVERTS]: true }));
  }
}
