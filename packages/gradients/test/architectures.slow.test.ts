import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { groupNormalization, loraDense, multiHeadAttention } from '../src';
import {
  BACKENDS,
  ENGINES,
  chunkOf,
  clipTo,
  distance,
  expectClose,
  prepare,
  random,
  randomChunk,
  setUp,
} from './helpers';

const L = tf.layers;
const width = (x) => x.shape.at(-1);
const rnn = (units) => ({ units, returnSequences: true, recurrentInitializer: 'zeros' });
const asImage = (layer) => (x) => {
  const y = layer.apply(L.reshape({ targetShape: [x.shape[1], width(x), 1] }).apply(x));
  return L.reshape({ targetShape: [y.shape[1], y.shape[2] * y.shape[3]] }).apply(y);
};

/** Each maps a sequence to a sequence, given a small size n. */
const PIECES = {
  dense: (x, n) => L.dense({ units: n + 1, activation: 'tanh' }).apply(x),
  relu: (x, n) => L.dense({ units: n + 3, activation: 'relu' }).apply(x),
  frozen: (x, n) => L.dense({ units: n + 1, trainable: false }).apply(x),
  conv1d: (x, n) =>
    L.conv1d({ filters: 3, kernelSize: n, strides: 1 + (n % 2), padding: 'same' }).apply(x),
  dilated: (x, n) =>
    L.conv1d({ filters: 3, kernelSize: 2, dilationRate: n, padding: 'same' }).apply(x),
  conv2d: (x, n) =>
    asImage(L.conv2d({ filters: 2, kernelSize: n, strides: [1, 2], padding: 'same' }))(x),
  separable: (x, n) =>
    asImage(L.separableConv2d({ filters: 1, kernelSize: n, depthMultiplier: 2, padding: 'same' }))(
      x,
    ),
  layerNorm: (x) => L.layerNormalization({ epsilon: 0.1 }).apply(x),
  groupNorm: (x) => groupNormalization({ groups: 1, epsilon: 0.1 }).apply(x),
  prelu: (x) => L.prelu({ sharedAxes: [1] }).apply(x),
  lstm: (x, n) => L.lstm(rnn(n + 1)).apply(x),
  gru: (x, n) => L.bidirectional({ layer: L.gru(rnn(n)), mergeMode: 'concat' }).apply(x),
  attention: (x, n) => multiHeadAttention({ numHeads: n, keyDim: 2, causal: n === 2 }).apply(x),
  lora: (x, n) => loraDense({ units: 3, rank: n }).apply(x),
  sharedResidual(x) {
    const layer = L.dense({ units: width(x), activation: 'tanh' });
    return L.add().apply([x, layer.apply(layer.apply(x))]);
  },
  nested: (x, n) =>
    tf.sequential({ layers: [L.dense({ units: n + 1, inputShape: x.shape.slice(1) })] }).apply(x),
};

const size = fc.integer({ min: 1, max: 3 });
const architectures = fc.record({
  pieces: fc.array(fc.tuple(fc.constantFrom(...Object.keys(PIECES)), size), {
    minLength: 1,
    maxLength: 4,
  }),
  length: fc.integer({ min: 2, max: 5 }),
  engine: fc.constantFrom(...ENGINES.filter((engine) => engine !== 'loop')),
});

function build({ pieces, length }) {
  const input = tf.input({ shape: [length, 3] });
  const body = pieces.reduce(
    (x, [name, n]) => PIECES[name](x, n),
    L.dense({ units: 3 }).apply(input),
  );
  return prepare(
    tf.model({ inputs: input, outputs: L.dense({ units: 2 }).apply(L.flatten().apply(body)) }),
  );
}

describe.each(BACKENDS)('random architectures on %s', (backend) => {
  beforeAll(() => tf.setBackend(backend));

  it('equal the loop, and no added example moves the sum past the bound', () => {
    const check = (architecture) => {
      const model = build(architecture);
      const chunk = randomChunk(model, 3);
      const [fast, loop] = [architecture.engine, 'loop'].map((engine) =>
        setUp(model, chunk, { engine }),
      );
      const [result, expected] = [fast.weigh(chunk), loop.weigh(chunk)];
      expect(fast.warnings).toEqual([]);
      expectClose(result.sum, expected.sum, 1e-4);
      expectClose(result.norms[0], expected.norms[0], 1e-4);

      const rules = [clipTo(1), (norm) => (norm > 0 ? 1 / norm : 0)];
      const base = fast.weigh(chunk, rules).sums;
      const shape = [1, architecture.length, 3];
      const signs = tf.tensor(Array.from({ length: shape[1] }, (_, t) => [(-1) ** t]));
      const cancelling = tf.add(tf.mul(signs, random([1, 1, 3], 1e6)), random(shape));
      for (const row of [
        random(shape, 1e12),
        random(shape, 1e30),
        random(shape, 1e-30),
        tf.fill(shape, NaN),
        cancelling,
      ]) {
        const larger = chunkOf(
          [tf.concat([row, chunk.inputs[0]])],
          [tf.concat([random([1, 2]), chunk.targets[0]])],
        );
        fast.weigh(larger, rules).sums.forEach((sum, i) => {
          expect(distance(sum, base[i])).toBeLessThanOrEqual(1 + 2 ** -10);
        });
      }
    };
    fc.assert(fc.property(architectures, check), {
      numRuns: backend === BACKENDS[0] ? 40 : 10,
      endOnFailure: true,
    });
  });
});
