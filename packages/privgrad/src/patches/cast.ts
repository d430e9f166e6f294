import * as tf from '@tensorflow/tfjs';

/**
 * The `cpu` backend widens a tensor's type without converting its values, and `wasm` later takes the
 * bytes as they are. Labels cast before the switch to `wasm` would silently turn into zeros.
 */
export function convertWhenCasting(): void {
  const stock = tf.getKernel(tf.Cast, 'cpu');
  if (!stock) return;
  const kernelFunc: tf.KernelFunc = (call) => {
    const x = call.inputs.x!;
    const { dtype } = call.attrs as unknown as tf.CastAttrs;
    const whole = x.dtype === 'int32' || x.dtype === 'bool';
    if (!whole || dtype === x.dtype || (dtype !== 'float32' && dtype !== 'int32')) {
      return stock.kernelFunc(call);
    }
    const backend = call.backend as tf.KernelBackend;
    const values = backend.readSync(x.dataId) as Int32Array;
    const converted = dtype === 'float32' ? new Float32Array(values) : new Int32Array(values);
    return { dataId: backend.write(converted, x.shape, dtype), shape: x.shape, dtype };
  };
  tf.unregisterKernel(tf.Cast, 'cpu');
  tf.registerKernel({ ...stock, kernelFunc });
}
