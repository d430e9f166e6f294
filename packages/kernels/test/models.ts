import * as tf from '@tensorflow/tfjs';
import { noise } from './native';

const { layers } = tf;
const image = { inputShape: [9, 8, 3] };
const text = () => layers.embedding({ inputDim: 7, outputDim: 5, inputLength: 4 });
const plain = { units: 4, recurrentInitializer: 'zeros' };

/** Small stacks that between them hold every kind of stock trainable layer. */
export const MODELS = {
  dense: () => [
    layers.dense({ units: 20, activation: 'relu', inputShape: [3, 6] }),
    layers.layerNormalization(),
    layers.prelu(),
    layers.dense({ units: 5, activation: 'softmax' }),
  ],
  conv2d: () => [
    layers.conv2d({
      filters: 16,
      kernelSize: 4,
      strides: 2,
      padding: 'same',
      activation: 'tanh',
      ...image,
    }),
    layers.maxPooling2d({ poolSize: 2, strides: 1 }),
    layers.conv2d({ filters: 5, kernelSize: [2, 1], strides: [2, 1], activation: 'elu' }),
    layers.averagePooling2d({ poolSize: 2, strides: 1 }),
  ],
  transposed: () => [
    layers.conv2dTranspose({ filters: 2, kernelSize: 3, strides: 2, ...image }),
    layers.batchNormalization(),
  ],
  depthwise: () => [
    layers.depthwiseConv2d({
      kernelSize: 3,
      depthMultiplier: 2,
      strides: 2,
      padding: 'same',
      ...image,
    }),
    layers.separableConv2d({ filters: 3, kernelSize: 2 }),
  ],
  conv3d: () => [
    layers.conv3d({ filters: 2, kernelSize: 2, inputShape: [4, 4, 4, 2] }),
    layers.conv3d({ filters: 2, kernelSize: 2, padding: 'same' }),
  ],
  conv1d: () => [text(), layers.conv1d({ filters: 3, kernelSize: 2 }), layers.globalMaxPooling1d()],
  recurrent: () => [
    text(),
    layers.bidirectional({ layer: layers.lstm({ ...plain, returnSequences: true }) }),
    layers.gru({ ...plain, returnSequences: true }),
    layers.simpleRNN(plain),
  ],
};

/** All the weight gradients of a model, with the same weights and inputs on every backend. */
export async function gradientsOn(backend, name) {
  await tf.setBackend(backend);
  const model = tf.sequential({ layers: MODELS[name]() });
  model.trainableWeights.forEach((weight, index) =>
    weight.write(noise(weight.shape, index).mul(0.5)),
  );
  const shape = [5, ...model.inputs[0].shape.slice(1)];
  const x = shape.length === 2 ? noise(shape).abs().mul(7).floor() : noise(shape);
  const variables = model.trainableWeights.map((weight) => weight.read());
  const { grads } = tf.variableGrads(() => {
    const y = model.apply(x, { training: true });
    return y.mul(noise(y.shape, 99)).sum();
  }, variables);
  return variables.flatMap((variable) => [...grads[variable.name].dataSync()]);
}
