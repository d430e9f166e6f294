import * as tf from '@tensorflow/tfjs';

/** Copies vectors of one dtype to the host in a single read, since each read stalls a GPU. */
export function readAll<T extends Float32Array | Int32Array = Float32Array>(
  vectors: readonly tf.Tensor[],
): T[] {
  if (vectors.length === 0) return [];
  const joined = tf.concat([...vectors]);
  // `dataSync` may give the backend's own buffer, which it can reuse once the tensor is disposed.
  const values = joined.dataSync().slice();
  joined.dispose();
  let end = 0;
  return vectors.map(({ size }) => values.subarray(end, (end += size)) as T);
}
