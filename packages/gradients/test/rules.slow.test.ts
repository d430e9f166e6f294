import * as tf from '@tensorflow/tfjs';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  BACKENDS,
  ENGINES,
  chunkOf,
  expectClose,
  expectExact,
  prepare,
  random,
  randomChunk,
  randomIds,
  setUp,
  stack,
} from './helpers';

const L = tf.layers;
const tanh = { activation: 'tanh' };
// The default orthogonal initialiser is slow, and the weights are overwritten anyway.
const rnn = { units: 3, recurrentInitializer: 'zeros' };

/** Each case follows a dense layer, so that gradients with respect to its input are tested too. */
const CASES = {
  'dense, flat': [[5], () => L.dense({ units: 4, activation: 'relu' })],
  'dense, rank 4, no bias': [[2, 3, 4], () => L.dense({ units: 3, useBias: false, ...tanh })],
  'dense, gelu': [[3, 4], () => L.dense({ units: 3, activation: 'gelu' })],
  conv1d: [[7, 2], () => L.conv1d({ filters: 3, kernelSize: 3, strides: 2, padding: 'same' })],
  'conv2d, valid': [
    [5, 6, 2],
    () => L.conv2d({ filters: 3, kernelSize: [2, 3], activation: 'relu' }),
  ],
  'conv2d, same, strided': [
    [6, 5, 2],
    () => L.conv2d({ filters: 3, kernelSize: 3, strides: [2, 1], padding: 'same', ...tanh }),
  ],
  'conv2d, channels first': [
    [2, 5, 4],
    () => L.conv2d({ filters: 3, kernelSize: 2, dataFormat: 'channelsFirst' }),
  ],
  conv3d: [
    [4, 3, 4, 2],
    () => L.conv3d({ filters: 2, kernelSize: 2, strides: [2, 1, 1], padding: 'same' }),
  ],
  'conv2dTranspose, same': [
    [3, 3, 2],
    () => L.conv2dTranspose({ filters: 3, kernelSize: 3, strides: 2, padding: 'same' }),
  ],
  'conv2dTranspose, valid': [
    [3, 2, 2],
    () => L.conv2dTranspose({ filters: 3, kernelSize: [3, 2], strides: 2, ...tanh }),
  ],
  depthwise: [
    [5, 5, 2],
    () => L.depthwiseConv2d({ kernelSize: 3, depthMultiplier: 2, strides: 2, padding: 'same' }),
  ],
  separable: [
    [5, 4, 2],
    () => L.separableConv2d({ filters: 3, kernelSize: 2, depthMultiplier: 2, ...tanh }),
  ],
  'layer norm': [[3, 5], () => L.layerNormalization()],
  'layer norm, two axes': [[3, 5], () => L.layerNormalization({ axis: [1, 2] })],
  'layer norm, middle axis': [[4, 3], () => L.layerNormalization({ axis: 1 })],
  prelu: [[3, 4], () => L.prelu()],
  'prelu, shared axes': [[3, 2, 4], () => L.prelu({ sharedAxes: [2] })],
  simpleRNN: [[4, 2], () => L.simpleRNN({ ...rnn, returnSequences: true })],
  lstm: [[4, 2], () => L.lstm({ ...rnn })],
  'lstm, sigmoid, backwards': [
    [4, 2],
    () =>
      L.lstm({ ...rnn, recurrentActivation: 'sigmoid', goBackwards: true, returnSequences: true }),
  ],
  gru: [[4, 2], () => L.gru({ ...rnn, returnSequences: true })],
  'stacked cells': [
    [3, 2],
    () => L.rnn({ cell: [L.lstmCell({ ...rnn, units: 2 }), L.gruCell({ ...rnn })] }),
  ],
  bidirectional: [
    [3, 2],
    () =>
      L.bidirectional({ layer: L.lstm({ ...rnn, returnSequences: true }), mergeMode: 'concat' }),
  ],
  'time-distributed dense': [[3, 2], () => L.timeDistributed({ layer: L.dense({ units: 2 }) })],
  'time-distributed conv': [
    [2, 3, 3, 2],
    () => L.timeDistributed({ layer: L.conv2d({ filters: 2, kernelSize: 2 }) }),
  ],
};

describe.each(BACKENDS)('on %s', (backend) => {
  beforeAll(() => tf.setBackend(backend));
  const engines = backend === BACKENDS[0] ? ENGINES : ['auto', 'ghost', 'loop'];

  it.each(Object.keys(CASES))('%s equals autodiff on each example', (name) => {
    const [shape, make] = CASES[name];
    const [first, layer] = [L.dense({ units: shape.at(-1), ...tanh }), make()];
    const model = stack(shape, first, layer);
    // The stock PReLU kernel on wasm is no oracle: it gets shared axes wrong.
    const prelu = ({ inputs, targets }) => {
      const x = first.apply(inputs);
      const y = tf.sub(tf.relu(x), tf.mul(tf.relu(tf.neg(x)), layer.weights[0].read()));
      return tf.mean(tf.squaredDifference(y, targets[0]));
    };
    const losses = backend === 'wasm' && name.startsWith('prelu') ? prelu : undefined;
    expectExact(model, randomChunk(model, 3), { engines, losses });
  });

  it.each(['lstm', 'gru', 'simpleRNN'])('an embedding masks a %s', (kind) => {
    const embedding = L.embedding({ inputDim: 5, outputDim: 3, maskZero: true });
    const model = stack([4], embedding, L.bidirectional({ layer: L[kind]({ ...rnn }) }));
    const ids = tf.tensor(
      [
        [1, 2, 0, 0],
        [3, 3, 3, 4],
        [0, 4, 0, 1],
      ],
      undefined,
      'int32',
    );
    expectExact(model, randomChunk(model, 3, [ids]), { engines });
  });

  // TensorFlow.js cannot differentiate these, so the oracle is a difference quotient.
  it.each([
    [
      'dilated conv1d',
      [8, 2],
      () => L.conv1d({ filters: 2, kernelSize: 2, dilationRate: 3, padding: 'same' }),
    ],
    ['dilated conv2d', [6, 5, 2], () => L.conv2d({ filters: 2, kernelSize: 2, dilationRate: 2 })],
    [
      'conv3dTranspose',
      [2, 2, 2, 2],
      () => L.conv3dTranspose({ filters: 2, kernelSize: 2, strides: [2, 2, 2], padding: 'same' }),
    ],
  ])('%s equals a difference quotient', (_, shape, make) => {
    const model = stack(shape, L.dense({ units: 2 }), make());
    const chunk = randomChunk(model, 2);
    const { objective } = setUp(model, chunk);
    const loss = () =>
      tf.tidy(() => tf.sum(objective.lossesOf([model.predict(chunk.inputs)], chunk)).dataSync()[0]);
    // The loss is quadratic in each weight, so a central difference is exact.
    const slopes = objective.variables.flatMap((variable) => {
      const start = variable.clone();
      return Array.from({ length: variable.size }, (_, i) => {
        const at = (h) => {
          variable.assign(
            tf.tensor(
              start.dataSync().map((x, j) => (i === j ? x + h : x)),
              start.shape,
            ),
          );
          return loss();
        };
        const slope = (at(0.5) - at(-0.5)) / 1;
        variable.assign(start);
        return slope;
      });
    });
    for (const engine of engines) {
      const { weigh, warnings } = setUp(model, chunk, { engine });
      expectClose(weigh(chunk, [() => 1]).sum, slopes, 1e-4);
      expect(warnings).toEqual([]);
    }
  });
});

describe('graphs', () => {
  beforeAll(() => tf.setBackend(BACKENDS[0]));

  it('handles nesting, sharing, residuals, frozen layers and several inputs and outputs', () => {
    const [ids, flags, x] = [
      tf.input({ shape: [3], dtype: 'int32' }),
      tf.input({ shape: [4] }),
      tf.input({ shape: [4] }),
    ];
    const shared = L.dense({ units: 4, ...tanh });
    const inner = tf.sequential({
      layers: [
        L.dense({ units: 4, inputShape: [4], ...tanh }),
        L.dense({ units: 4, trainable: false }),
      ],
    });
    const words = L.globalAveragePooling1d({}).apply(
      L.embedding({ inputDim: 4, outputDim: 4 }).apply(ids),
    );
    const hidden = L.add().apply([
      shared.apply(x),
      shared.apply(flags),
      inner.apply(shared.apply(words)),
      x,
    ]);
    const outputs = [
      L.dense({ units: 3, activation: 'softmax', name: 'kind' }).apply(hidden),
      L.dense({ units: 1, name: 'size' }).apply(hidden),
    ];
    const loss = { size: 'meanAbsoluteError', kind: 'sparseCategoricalCrossentropy' };
    const model = prepare(tf.model({ inputs: [ids, flags, x], outputs }), loss);
    const chunk = chunkOf(
      [randomIds([5, 3], 4), tf.greater(random([5, 4]), 0), random([5, 4])],
      [tf.tensor([[0], [1], [2], [1], [0]]), random([5, 1])],
      { sampleWeight: tf.tensor([1, 2, 0.5, 3, 1]) },
    );
    expectExact(model, chunk, { engines: ENGINES, classWeight: { kind: { 1: 4 } } });
  });

  it('passes the states of an encoder to a decoder', () => {
    const [source, target] = [tf.input({ shape: [3, 2] }), tf.input({ shape: [2, 2] })];
    const [, ...initialState] = L.lstm({ ...rnn, returnState: true }).apply(source);
    const outputs = L.lstm({ ...rnn, returnSequences: true }).apply(target, { initialState });
    const model = prepare(tf.model({ inputs: [source, target], outputs }));
    expectExact(model, randomChunk(model, 3), { engines: ['auto', 'loop'] });
  });

  it('trains what the stock gradients fail on: one time step, and a norm with no centre', () => {
    const layers = [
      L.dense({ units: 2 }),
      L.lstm({ ...rnn }),
      L.layerNormalization({ center: false }),
    ];
    const model = stack([1, 2], ...layers);
    const chunk = randomChunk(model);
    const [fast, loop] = ['auto', 'loop'].map((engine) => setUp(model, chunk, { engine }));
    expectClose(fast.weigh(chunk).sum, loop.weigh(chunk).sum);
    expect(fast.warnings).toEqual([]);
  });

  it('takes integer labels as a vector', () => {
    const model = prepare(
      stack([3], L.dense({ units: 3, activation: 'softmax' })),
      'sparseCategoricalCrossentropy',
    );
    const [x, labels] = [random([4, 3]), randomIds([4], 3)];
    const sumFor = (y) => setUp(model, chunkOf([x], [y])).weigh(chunkOf([x], [y])).sum;
    expectClose(sumFor(labels), sumFor(tf.cast(tf.expandDims(labels, 1), 'float32')));
  });
});
