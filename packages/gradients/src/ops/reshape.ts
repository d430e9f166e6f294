// A step makes dozens of these handles, and an operation's book-keeping is most of what each costs.
import * as tf from '@tensorflow/tfjs';

/** `tf.reshape`, which skips the kernel machinery where no tape is there to see it. */
export function reshape(x: tf.Tensor, shape: readonly number[]): tf.Tensor {
  const engine = tf.engine();
  const direct = engine.backendName === 'privgrad' && x.dtype === 'float32' && !x.isDisposed;
  if (!direct || engine.isTapeOn()) return tf.reshape(x, [...shape]);
  const sizes = shape.includes(-1) ? tf.util.inferFromImplicitShape([...shape], x.size) : shape;
  if (tf.util.sizeFromShape(sizes as number[]) !== x.size) return tf.reshape(x, [...shape]);
  const { dataId, dtype } = x;
  engine.backend.incRef(dataId);
  return engine.makeTensorFromTensorInfo({ dataId, shape: sizes as number[], dtype });
}
