import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';

const SIDE = 1536;
const TRIES = 12;

/** The machine's peak FLOP/s, taken as the best of several large matrix products. */
export async function measurePeak(): Promise<number> {
  await useBestBackend();
  const matrix = tf.randomUniform([SIDE, SIDE]);
  const times = Array.from({ length: TRIES }, () => {
    const start = performance.now();
    tf.tidy(() => void tf.matMul(matrix, matrix).slice([0, 0], [1, 1]).dataSync());
    return performance.now() - start;
  });
  matrix.dispose();
  return (1000 * 2 * SIDE ** 3) / Math.min(...times);
}
