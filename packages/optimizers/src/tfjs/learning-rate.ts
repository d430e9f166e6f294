import type * as tf from '@tensorflow/tfjs';

/** Stock optimizers hide their rate from the compiler, and SGD also caches it in a tensor. */
interface WithRate {
  learningRate: number;
  setLearningRate?(rate: number): void;
}

/** Scales the rate, and returns a function that puts it back. */
export function scaleRate(optimizer: tf.Optimizer, factor: number): () => void {
  const holder = optimizer as unknown as WithRate;
  const own = holder.learningRate;
  if (typeof own !== 'number') {
    throw new TypeError('learningRateSchedule needs an optimizer with a learningRate property.');
  }
  const set = (rate: number): void => {
    if (holder.setLearningRate) holder.setLearningRate(rate);
    else holder.learningRate = rate;
  };
  set(own * factor);
  return () => set(own);
}
