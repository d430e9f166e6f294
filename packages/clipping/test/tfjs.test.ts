// What this package assumes of TensorFlow.js beyond its documentation, and its one patch to it.
import * as tf from '@tensorflow/tfjs';
import { beforeAll, describe, expect, it } from 'vitest';
import { consumersOf, wrappedLayer } from '../src/tfjs/layers';
import { withSecondDerivatives } from '../src/tfjs/second-derivatives';
import { offTape, pullBack, withOpenTape } from '../src/tfjs/tape';

tf.env().set('PROD', true);
beforeAll(() => tf.setBackend('cpu'));

const fail = () => {
  throw new Error('Failed inside.');
};

describe('the tape of TensorFlow.js', () => {
  it('is shared by a nested engine.gradients, which can be called again and allows unused inputs', () => {
    const [x, unused] = [tf.scalar(3), tf.scalar(1)];
    const results = withOpenTape(() => {
      const y = tf.square(x);
      return [...pullBack(y, [x, unused], tf.scalar(1)), ...pullBack(y, [x], tf.scalar(10))];
    });
    expect(results.map((result) => result.arraySync())).toEqual([6, 0, 60]);
  });

  it('records a nested backward pass, so that it can be differentiated in dy', () => {
    const [x, dy] = [tf.scalar(3), tf.scalar(1)];
    const [result] = withOpenTape(() => {
      const [gradient] = pullBack(tf.square(x), [x], dy);
      return pullBack(gradient, [dy], tf.scalar(5));
    });
    expect(result.arraySync()).toBe(30);
  });

  it('does not record the body of a customGrad', () => {
    const x = tf.scalar(3);
    withOpenTape(() => {
      const y = offTape(x, () => tf.exp(tf.square(x)));
      const recorded = tf.engine().state.activeTape.map(({ kernelName }) => kernelName);
      expect(recorded.filter((name) => name === 'Square' || name === 'Exp')).toEqual([]);
      expect(y.arraySync()).toBeCloseTo(Math.exp(9), 1);
      return [];
    });
  });

  it('is closed, with no tensor left behind, when the work on it throws', () => {
    const x = tf.scalar(3);
    const before = tf.memory().numTensors;
    const run = () => (tf.square(x), fail());
    expect(() => tf.tidy(() => withOpenTape(run))).toThrow('Failed inside.');
    expect(tf.engine().state.gradientDepth).toBe(0);
    expect(tf.memory().numTensors).toBe(before);
  });
});

describe('the layers of TensorFlow.js', () => {
  it('hold what they wrap in `layer` or `forwardLayer`', () => {
    const dense = tf.layers.dense({ units: 1 });
    expect(wrappedLayer(tf.layers.timeDistributed({ layer: dense }))).toBe(dense);
    const both = tf.layers.bidirectional({ layer: tf.layers.gru({ units: 1, name: 'gru' }) });
    expect(wrappedLayer(both).name).toBe('forward_gru');
    expect(wrappedLayer(dense)).toBeUndefined();
  });

  it('list what is applied to an input in sourceLayer.outboundNodes', () => {
    const [input, layers] = [tf.input({ shape: [2] }), [tf.layers.reLU(), tf.layers.softmax()]];
    for (const layer of layers) layer.apply(input);
    expect(consumersOf(input)).toEqual(layers);
  });
});

describe('withSecondDerivatives', () => {
  const values = (shape, phase) =>
    tf.reshape(tf.sin(tf.add(tf.range(0, tf.util.sizeFromShape(shape)), phase)), shape);
  const [image, filter] = [() => values([1, 4, 4, 2], 0), () => values([2, 2, 2, 2], 1)];
  const CASES = [
    ['Conv2DBackpropFilter', filter, (w) => tf.conv2d(image(), w, 1, 'same')],
    [
      'DepthwiseConv2dNativeBackpropFilter',
      filter,
      (w) => tf.depthwiseConv2d(image(), w, 1, 'same'),
    ],
    [
      'DepthwiseConv2dNativeBackpropInput',
      image,
      (x) => tf.depthwiseConv2d(x, filter(), 1, 'same'),
    ],
    ['AvgPoolGrad', image, (x) => tf.avgPool(x, 2, 1, 'valid')],
    ['MaxPoolGrad', image, (x) => tf.maxPool(x, 2, 1, 'valid')],
    ['EluGrad', image, (x) => tf.elu(x)],
  ];
  const registered = () => CASES.map(([name]) => name).filter((name) => tf.getGradient(name));

  it.each(CASES)('supplies the transpose of %s, which TensorFlow.js lacks', (name, make, f) => {
    const x = make();
    const [tangent, dy] = [values(x.shape, 2), values(f(x).shape, 3)];
    const transposed = () =>
      withOpenTape(() => pullBack(pullBack(f(x), [x], dy)[0], [dy], tangent))[0];
    expect(transposed).toThrow(name);
    // For a linear map B and its transpose, ⟨B·dy, tangent⟩ = ⟨dy, Bᵀ·tangent⟩.
    const dot = (a, b) => tf.sum(tf.mul(a, b)).arraySync();
    const expected = dot(tf.grad(f)(x, dy), tangent);
    expect(Math.abs(expected)).toBeGreaterThan(0.01);
    expect(dot(dy, withSecondDerivatives(transposed))).toBeCloseTo(expected, 4);
  });

  it('registers nothing on import, and unregisters after a return and after a throw', async () => {
    await import('../src');
    expect(registered()).toEqual([]);
    expect(withSecondDerivatives(registered)).toHaveLength(CASES.length);
    expect(registered()).toEqual([]);
    expect(() => withSecondDerivatives(fail)).toThrow('Failed inside.');
    expect(registered()).toEqual([]);
  });

  it("leaves a user's own gradient in place", () => {
    const own = { kernelName: 'EluGrad', gradFunc: () => ({}) };
    tf.registerGradient(own);
    try {
      expect(withSecondDerivatives(() => tf.getGradient('EluGrad'))).toBe(own);
      expect(tf.getGradient('EluGrad')).toBe(own);
    } finally {
      tf.unregisterGradient('EluGrad');
    }
  });
});
