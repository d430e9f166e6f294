// One test for each thing that src/tfjs assumes about TensorFlow.js.
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { activationOf, variablesOf } from '../src/tfjs/layers';
import { scaleRate } from '../src/tfjs/learning-rate';

it.each([
  ['dense', { units: 2, inputShape: [3] }],
  ['conv2d', { filters: 2, kernelSize: 1, inputShape: [2, 2, 3] }],
])('finds the kernel and then the bias of a %s layer', (kind, options) => {
  const [layer] = tf.sequential({ layers: [tf.layers[kind](options)] }).layers;
  layer.weights[0].trainable = false;
  expect(variablesOf(layer).map(({ name }) => name.split('/').at(-1))).toEqual(['kernel', 'bias']);
});

it('finds the activation of a dense layer', () => {
  const activate = activationOf(tf.layers.dense({ units: 1, activation: 'relu' }));
  expect(activate(tf.tensor1d([-1, 2])).arraySync()).toEqual([0, 2]);
});

it.each(['sgd', 'momentum', 'rmsprop', 'adam', 'adamax', 'adagrad', 'adadelta'])(
  'scales the step of %s through its private rate, and puts the rate back',
  (kind) => {
    function firstStep(prepare) {
      const [optimizer, weight] = [tf.train[kind](0.1, 0.9), tf.variable(tf.scalar(0))];
      prepare(optimizer);
      optimizer.applyGradients([{ name: weight.name, tensor: tf.scalar(1) }]);
      return weight.arraySync();
    }
    const plain = firstStep(() => {});
    expect(firstStep((optimizer) => scaleRate(optimizer, 0.5)) / plain).toBeCloseTo(0.5, 5);
    expect(firstStep((optimizer) => scaleRate(optimizer, 0.5)())).toBe(plain);
  },
);
