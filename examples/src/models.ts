import * as tf from '@tensorflow/tfjs';

/** Uniform in ±1/√fan-in, as in the PyTorch code behind the published figures. */
export function fanInUniform(): ReturnType<typeof tf.initializers.varianceScaling> {
  return tf.initializers.varianceScaling({ scale: 1 / 3, mode: 'fanIn', distribution: 'uniform' });
}

/**
 * The 26,010-weight CNN of "Differentially Private Learning Needs Better Features (or Much More
 * Data)" by Tramèr and Boneh, compiled for class indices.
 */
export function tanhCnn(optimizer: tf.Optimizer): tf.Sequential {
  const tanh = { activation: 'tanh', kernelInitializer: fanInUniform() } as const;
  const model = tf.sequential({
    layers: [
      tf.layers.zeroPadding2d({ padding: 2, inputShape: [28, 28, 1] }),
      tf.layers.conv2d({ filters: 16, kernelSize: 8, strides: 2, ...tanh }),
      tf.layers.maxPooling2d({ poolSize: 2, strides: 1 }),
      tf.layers.conv2d({ filters: 32, kernelSize: 4, strides: 2, ...tanh }),
      tf.layers.maxPooling2d({ poolSize: 2, strides: 1 }),
      tf.layers.flatten(),
      tf.layers.dense({ units: 32, ...tanh }),
      tf.layers.dense({ units: 10, activation: 'softmax', kernelInitializer: fanInUniform() }),
    ],
  });
  model.compile({ optimizer, loss: 'sparseCategoricalCrossentropy' });
  return model;
}

/** A dense network on 28 × 28 images, compiled for class indices. */
export function imageMlp(
  hidden: readonly number[],
  optimizer: tf.Optimizer,
  activation: 'relu' | 'tanh' | 'sigmoid' = 'relu',
): tf.Sequential {
  const model = tf.sequential({
    layers: [
      tf.layers.flatten({ inputShape: [28, 28, 1] }),
      ...hidden.map((units) =>
        tf.layers.dense({ units, activation, kernelInitializer: fanInUniform() }),
      ),
      tf.layers.dense({ units: 10, activation: 'softmax', kernelInitializer: fanInUniform() }),
    ],
  });
  model.compile({ optimizer, loss: 'sparseCategoricalCrossentropy' });
  return model;
}
