import * as tf from '@tensorflow/tfjs';
import { tensorOf } from '../tfjs/engine';

/** Below this many multiplications a matrix is not worth a call of its own. */
const WORTH_A_CALL = 2 ** 15;

function swapLastAxes(x: tf.Tensor): tf.Tensor {
  const [rows, columns] = x.shape.slice(-2);
  if (rows === 1 || columns === 1) return x.reshape([...x.shape.slice(0, -2), columns, rows]);
  const order = x.shape.map((_, axis) => axis);
  return tf.transpose(x, [...order.slice(0, -2), x.rank - 1, x.rank - 2]);
}

/** As `tf.unstack`, whose stock kernel copies the whole tensor once for each part. */
function matricesOf(x: tf.Tensor): tf.Tensor[] {
  const [count, ...shape] = x.shape;
  const [values, size] = [x.dataSync(), x.size / count];
  return Array.from({ length: count }, (_, i) =>
    tf.tensor(values.subarray(i * size, (i + 1) * size), shape, x.dtype),
  );
}

/** The stock kernel is fast only for one untransposed pair of matrices, so this feeds it those. */
export function fastMatMul(stock: tf.KernelFunc): tf.KernelFunc {
  return (call) => {
    const given = call.inputs as Record<'a' | 'b', tf.Tensor>;
    const { transposeA, transposeB } = call.attrs as unknown as tf.BatchMatMulAttrs;
    // Other kernels of the backend may pass bare descriptions, which operations do not take.
    if (![given.a, given.b].every((x) => x instanceof tf.Tensor && x.rank >= 2 && x.size > 0))
      return stock(call);
    if (given.a.shape.at(transposeA ? -2 : -1) !== given.b.shape.at(transposeB ? -1 : -2))
      return stock(call);
    const product = (a: tf.Tensor, b: tf.Tensor): tf.Tensor =>
      tensorOf(
        stock({
          backend: call.backend,
          inputs: { a, b },
          attrs: { transposeA: false, transposeB: false },
        }) as tf.TensorInfo,
      );

    return tf.tidy(() => {
      const [a, b] = [
        transposeA ? swapLastAxes(given.a) : given.a,
        transposeB ? swapLastAxes(given.b) : given.b,
      ];
      const [[m, k], [, n]] = [a.shape.slice(-2), b.shape.slice(-2)];
      const batch = tf.backend_util.assertAndGetBroadcastShape(
        a.shape.slice(0, -2),
        b.shape.slice(0, -2),
      );
      if (b.size === k * n) {
        // The stock kernel remembers a right operand by its buffer and not its shape, and a reshape
        // keeps the buffer. Multiplying by one gives a buffer that it has never seen.
        const fresh = tf.mul(b.reshape([k, n]), 1);
        return product(a.reshape([-1, k]), fresh).reshape([...batch, m, n]);
      }
      const left = tf.broadcastTo(a, [...batch, m, k]).reshape([-1, m, k]);
      const right = tf.broadcastTo(b, [...batch, k, n]).reshape([-1, k, n]);
      if (m === 1 || m * k * n < WORTH_A_CALL)
        return product(left, right).reshape([...batch, m, n]);
      const rights = matricesOf(right);
      return tf
        .concat(matricesOf(left).map((matrix, index) => product(matrix, rights[index])))
        .reshape([...batch, m, n]);
    });
  };
}
