import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';

const SIDE = 1536;
/** Enough to outlast the exit of the last contenders. */
const TRIES = 150;

/** The machine's peak FLOP/s, taken as the best of many large matrix products. */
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
