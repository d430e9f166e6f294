import { createObjective, createRandom } from '@privgrad/core';
import { registerNativeBackend } from '@privgrad/kernels';
import { blocks } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { jlClip } from '../src';
import { withPass } from '../src/jl-clip/projection';
import * as h from './helpers';

const { layers } = tf;
const loss = 'meanSquaredError';
const image = { inputShape: [6, 6, 2] };
const conv = (options) => layers.conv2d({ filters: 2, kernelSize: 2, ...options });
const chain = (...body) =>
  h.randomise(tf.sequential({ layers: [...body, layers.dense({ units: 2 })] }), 1);
const normal = (shape, seed) => tf.randomNormal(shape, 0, 1, 'float32', seed);

/** Draws these directions, in place of random ones. */
function withDirections(plugin, directions) {
  const stream = (label) => ({ fork: stream, gaussian: () => tf.tensor1d(directions[label]) });
  const fork = (label) => (label === 'directions' ? stream() : createRandom(1).fork(label));
  return { ...plugin, setup: (context) => plugin.setup({ ...context, random: { fork } }) };
}

describe('projections', () => {
  function expectProjections(model, x) {
    const y = normal([3, 2], 2);
    const objective = createObjective(model, { loss });
    const direction = normal([model.countParams()], 3);
    const losses = () => objective.lossesOf([model.apply(x)], { inputs: [x], targets: [y] });
    const [projected] = withPass(losses, objective.variables, (pass) => [
      pass.project(() => direction),
    ]);
    [0, 1, 2].forEach((row) => {
      const [input, target] = [x, y].map((tensor) => tf.slice(tensor, row, 1));
      const gradient = h.gradientOf(model, tf.metrics.meanSquaredError, input, target).flat();
      const gap = projected.dataSync()[row] - h.dot(gradient, direction.dataSync());
      expect(Math.abs(gap)).toBeLessThan(1e-5 * h.norm(gradient));
    });
  }

  test.each([
    ['dense', () => [layers.dense({ units: 3, activation: 'elu', inputShape: [4] })]],
    [
      'convolution and overlapping max pooling',
      () => [
        conv({ ...image, activation: 'relu' }),
        layers.maxPooling2d({ poolSize: [3, 2], strides: 1, padding: 'same' }),
        conv({ strides: 2, padding: 'same', activation: 'tanh' }),
        layers.flatten(),
      ],
    ],
    [
      'depthwise convolution and average pooling',
      () => [
        conv(image),
        layers.depthwiseConv2d({ kernelSize: 2, depthMultiplier: 2 }),
        layers.averagePooling2d({ poolSize: 2, strides: 1 }),
        layers.flatten(),
      ],
    ],
    [
      'an embedding and an LSTM',
      () => [
        layers.embedding({ inputDim: 3, outputDim: 2, inputLength: 4 }),
        layers.lstm({ units: 2 }),
        layers.layerNormalization(),
      ],
    ],
  ])("of %s are those of each row's gradient", (_name, body) => {
    const model = chain(...body());
    expectProjections(
      model,
      tf.randomUniform([3, ...model.inputs[0].shape.slice(1)], 0, 3, 'float32', 1),
    );
  });

  test('break ties in max pooling as the gradient does', () => {
    const pool = layers.maxPooling2d({ poolSize: 2, strides: 1 });
    const model = chain(conv({ ...image, kernelSize: 1 }), pool, layers.flatten());
    // The first channel alone decides the output, and the second still enters the gradient.
    model.layers[0].weights[0].write(tf.tensor([1, 1, 0, 0], [1, 1, 2, 2]));
    expectProjections(model, tf.concat([tf.ones([3, 6, 6, 1]), normal([3, 6, 6, 1], 1)], 3));
  });

  test('leave no gradient registered', () => {
    expect(tf.getGradient('Conv2DBackpropFilter')).toBeUndefined();
  });
});

describe('clipping', () => {
  const model = h.linearModel(1, 1);

  test('matches the worked example, which passes the clip norm', async () => {
    const directions = [
      [1, 0],
      [1, -1],
    ];
    const clip = withDirections(jlClip({ projections: 2 }), directions);
    h.expectClose(await h.sumOf(model, clip, [[3, 4]]), [1.341641, 1.788854]);
  });

  test.each([
    ['an ordinary row', [30, 40]],
    ['a row on the exact path', [3e6, 4e6]],
  ])('the share of %s has the accounted law, afresh at each step', async (_name, row) => {
    const clip = jlClip({ projections: 4, clipNorm: 0.5 });
    const steps = await h.train(model, clip, [row], { steps: 400 });
    const draws = steps.map(({ gradient }) => 4 * (0.5 / h.norm(gradient)) ** 2);
    // Kolmogorov and Smirnov's test against χ² with 4 degrees of freedom, at the 1% level.
    const gaps = draws
      .sort((a, b) => a - b)
      .map((x, i) => Math.abs(1 - Math.exp(-x / 2) * (1 + x / 2) - (i + 0.5) / 400));
    expect(Math.max(...gaps)).toBeLessThan(1.63 / 20);
  });

  test('neither chunks, padding nor other rows change what a row adds', async () => {
    const rows = [
      [3, 4],
      [NaN, 1],
      [-0.1, 0.2],
      [1e15, 0],
      [7, -1],
    ];
    const clip = jlClip({ projections: 3 });
    const alone = await Promise.all(rows.map((row) => h.sumOf(model, clip, [row])));
    expect(alone[1]).toEqual([0, 0]);
    const total = [0, 1].map((i) => alone.reduce((sum, share) => sum + share[i], 0));
    for (const options of [{}, { chunkSize: 2 }, { sampler: { batch: { padTo: 9 } } }]) {
      h.expectClose(await h.sumOf(model, clip, rows, options), total);
    }
  });

  test('a row of padding adds nothing, though its gradient is not zero', async () => {
    const [net, clip] = [chain(layers.dense({ units: 2, inputShape: [1] })), jlClip()];
    const sum = (sampler) => h.sumOf(net, clip, [[1]], { y: [[0, 1]], loss, sampler });
    h.expectClose(await sum({ batch: { padTo: 4 } }), await sum({}));
  });

  test('a moderate row with no finite gradient adds zero, and spoils no other', async () => {
    const losses = (examples) => model.losses({ inputs: [tf.sqrt(examples.inputs[0])] });
    const sum = (rows) => h.sumOf({ ...model, losses }, jlClip({ projections: 3 }), rows);
    const [a, b, bad] = [
      [9, 16],
      [1, 4],
      [-1, 1],
    ];
    h.expectClose(await sum([a, bad, b]), await sum([a, b]));
  });

  test.for(['cpu', 'privgrad'])(
    'a CNN is clipped by its projections, on %s',
    async (backend, { skip }) => {
      skip(backend !== 'cpu' && !registerNativeBackend().ok);
      await tf.setBackend(backend);
      onTestFinished(() => tf.setBackend('cpu'));
      const pool = layers.maxPooling2d({ poolSize: 2, strides: 1 });
      const net = chain(conv({ ...image, activation: 'relu' }), pool, conv(), layers.flatten());
      const [x, y] = [normal([1, 6, 6, 2], 1), normal([1, 2], 2)];
      const directions = [3, 4].map((seed) => [...normal([net.countParams()], seed).dataSync()]);
      const gradient = h.gradientOf(net, tf.metrics.meanSquaredError, x, y).flat();
      const estimate = h.rms(directions.map((direction) => h.dot(gradient, direction)));
      const clip = withDirections(jlClip({ projections: 2, clipNorm: 0.1 }), directions);
      const expected = gradient.map((value) => (0.1 * value) / estimate);
      h.expectClose(await h.sumOf(net, clip, x, { y, loss }), expected);
    },
  );

  test('an id outside an embedding adds zero', async () => {
    const table = layers.embedding({ inputDim: 3, outputDim: 2, inputLength: 2 });
    const [net, clip] = [chain(table, layers.lstm({ units: 2 })), jlClip({ projections: 2 })];
    const sum = (x) => h.sumOf(net, clip, x, { y: x.map(() => [0, 1]), loss });
    h.expectClose(
      await sum([
        [1, 2],
        [0, 7],
      ]),
      await sum([[1, 2]]),
    );
  });

  test('a row built to cancel in float32 does not wipe out the others', async () => {
    const net = tf.sequential({
      layers: [layers.dense({ units: 1, useBias: false, inputShape: [2, 1] }), layers.flatten()],
    });
    const signed = (y, p) => tf.sum(tf.mul(y, p), 1);
    const plain = Array(20).fill([[0.5], [0]]);
    const sum = async (x) =>
      (await h.sumOf(net, jlClip(), x, { y: x.map(() => [1, -1]), loss: signed }))[0];
    const moved = (await sum([...plain, [[1e20], [1e20]]])) - (await sum(plain));
    expect(Math.abs(moved)).toBeLessThan(1e-3);
  });
});

describe('refusals', () => {
  const linear = h.linearModel(2);
  const refusalOf = (losses) => expect(h.start({ ...linear, losses }, jlClip(), [[1, 2]])).rejects;

  test('dropout', () => {
    const model = chain(layers.dropout({ rate: 0.01, name: 'drop', inputShape: [2] }));
    const run = h.start(model, jlClip(), [[1, 2]], { y: [[0, 1]], loss });
    return expect(run).rejects.toThrow(/layer drop is random/);
  });

  test('a rare dropout in a model of its own', () =>
    refusalOf(({ inputs: [x] }) => linear.losses({ inputs: [blocks.dropout(x, 1e-6)] })).toThrow(
      /it is random/,
    ));

  test.each([
    ['dropout', (x) => blocks.dropout(x, 0.5), /it is random/],
    ['a counter', (x, calls) => tf.mul(x, calls), /from call to call/],
  ])('%s that begins during the run, before its step is spent', async (_, change, reason) => {
    let [on, calls] = [false, 0];
    const losses = ({ inputs: [x] }) => linear.losses({ inputs: [on ? change(x, ++calls) : x] });
    const run = await h.start({ ...linear, losses }, jlClip(), [[1, 2]], { steps: 2 });
    await run.step();
    on = true;
    await expect(run.step()).rejects.toThrow(reason);
    expect(run.done).toBe(1);
  });

  const centred = ({ inputs: [x] }) => tf.sub(x, tf.mean(x, 0));

  test('a loss that mixes examples', () =>
    refusalOf((rows) => tf.add(linear.losses(rows), tf.sum(centred(rows), 1))).toThrow(
      /depends on the other/,
    ));

  test('or, if only its gradient shows that, runs each row alone', async () => {
    // Alone, a row is its own mean. Together, these would be clipped unequally and not cancel.
    const losses = (rows) => linear.losses({ inputs: [centred(rows)] });
    const sum = await h.sumOf({ ...linear, losses }, jlClip(), [
      [9, 0],
      [0, 1],
      [0, 2],
    ]);
    expect(sum.map(Math.abs)).toEqual([0, 0]);
  });

  test('a custom gradient that is not linear', () => {
    const odd = tf.customGrad((x) => ({ value: tf.clone(x), gradFunc: (dy) => tf.tanh(dy) }));
    return refusalOf((examples) => odd(linear.losses(examples))).toThrow(/not linear/);
  });

  test.each([
    [layers.upSampling2d({ size: [2, 2] }), /differentiated twice.*ResizeNearestNeighborGrad/],
    [layers.averagePooling2d({ poolSize: 2, padding: 'same' }), /needs padding: 'valid'/],
  ])('an operation with no usable second derivative (%#)', (layer, reason) => {
    const model = chain(conv(image), layer, layers.flatten());
    const run = h.start(model, jlClip(), tf.ones([1, 6, 6, 2]), { y: [[0, 1]], loss });
    return expect(run).rejects.toThrow(reason);
  });
});
