import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { beforeAll, describe, expect, it } from 'vitest';
import * as mf from '../src/index';
import { noiseStages } from '../src/noise/stage';
import {
  contextOf,
  expectClose,
  explicit,
  invert,
  perturb,
  product,
  range,
  sameOrder,
  stream,
  sum,
  times,
  transpose,
  treeNodes,
} from './helpers';

beforeAll(() => tf.setBackend('cpu'));

const steps = 11;
const square = {
  bsr: mf.squareRootStrategy({ steps, bands: 6 }),
  scaled: mf.toeplitzStrategy({ steps, coefficients: [3, -1, 0.5] }),
  bisr: mf.inverseSquareRootStrategy({ steps, bands: 5 }),
  'blt of 2': mf.bltStrategy({ steps, theta: [0.9, 0.5], omega: [0.2, 0.3] }),
  'blt of 4': mf.bltStrategy({ steps, theta: [0.99, 0.9, 0.5, 0.1], omega: [0.1, 0.2, 0.3, 0.05] }),
  banded: mf.optimalBandedStrategy({ steps, bands: 3 }),
  dense: mf.optimalStrategy({ steps }),
  'full tree': mf.treeStrategy({ steps, decoder: 'full' }),
};
const all = { ...square, tree: mf.treeStrategy({ steps }) };
const stagesOf = (strategy, regenerate = false) =>
  noiseStages({ strategy, restarts: false }, steps, regenerate);
const longest = (c) => Math.sqrt(Math.max(...transpose(c).map((v) => sum(v.map((x) => x * x)))));
/** The first normal that the stage draws for a one-element part at each step. */
const drawsOf = (key) =>
  range(steps).map((t) => createRandom(7).fork(t).fork(`${key} [1]`).normals(1)[0]);
const close = { absolute: 2e-5 };

describe('streamed noise', () => {
  it.each(Object.entries(square))('%s equals the explicit product', (_, strategy) => {
    const c = explicit(strategy);
    const noise = times(invert(c), drawsOf('w'));
    const stages = stagesOf(strategy);
    // The deviation changes by step, and must rescale the step's whole noise.
    const found = range(steps).map((t) => perturb(stages, t, [['w', [5], 0.3 + t]], 0.25)[0][0]);
    const wanted = noise.map((y, t) => (5 + (0.3 + t) * longest(c) * y) * 0.25);
    expectClose(found, wanted, close);
  });

  it('of the plain tree adds the nodes of the binary expansion', () => {
    const z = drawsOf('w');
    const noise = stream(mf.treeStrategy({ steps, decoder: 'plain' }), z);
    const prefix = (length) => (length === 0 ? 0 : z[length - 1] + prefix(length & (length - 1)));
    const found = range(steps).map((t) => sum(noise.slice(0, t + 1)));
    expectClose(
      found,
      range(steps).map((t) => prefix(t + 1)),
      close,
    );
  });

  it('of the online tree is least squares on the finished nodes', () => {
    const z = [...createRandom(1).normals(treeNodes(steps).length)];
    const noise = stream(all.tree, z);
    for (const t of range(steps)) {
      const c = explicit(mf.treeStrategy({ steps: t + 1 }));
      const leaves = times(invert(product(transpose(c), c)), times(transpose(c), z));
      expectClose(sum(noise.slice(0, t + 1)), sum(leaves), close);
    }
  });

  it.each([false, true])('has the covariance of C⁻¹Z (regenerated: %s)', (regenerate) => {
    const [size, stages] = [4000, stagesOf(square.dense, regenerate)];
    const zeros = range(size).fill(0);
    const rows = range(steps).map((t) =>
      perturb(stages, t, [
        ['a', zeros, 2],
        ['b', zeros, 2],
      ]),
    );
    // Multiplying by C must give back white noise, with nothing shared between the tensors.
    const white = [0, 1].flatMap((i) =>
      product(
        explicit(square.dense),
        rows.map((r) => r[i]),
      ),
    );
    const covariance = white.flatMap((a) =>
      white.map((b) => sum(a.map((x, k) => x * b[k])) / size),
    );
    const wanted = range(2 * steps).flatMap((i) => range(2 * steps).map((j) => 4 * +(i === j)));
    expectClose(covariance, wanted, { absolute: (5 * 4 * Math.SQRT2) / Math.sqrt(size) });
  });

  it('keeps running for a tensor that pauses, and starts cleanly for a new one', () => {
    const c = explicit(square.bsr);
    const stages = stagesOf(square.bsr);
    const late = drawsOf('late').map((z, t) => (t < 3 ? 0 : z));
    const wanted = { paused: times(invert(c), drawsOf('paused')), late: times(invert(c), late) };
    for (const t of range(steps)) {
      const keys = t < 3 ? ['paused'] : t < 6 ? ['late'] : ['late', 'paused'];
      const found = perturb(
        stages,
        t,
        keys.map((key) => [key, [0], 1]),
      );
      expectClose(
        found.flat(),
        keys.map((key) => longest(c) * wanted[key][t]),
        close,
      );
    }
  });

  it('restarts with no memory of the last epoch', () => {
    const strategy = mf.squareRootStrategy({ steps: 4, bands: 4 });
    const [c, z] = [explicit(strategy), drawsOf('w')];
    const stages = noiseStages({ strategy, restarts: true }, 8);
    const found = range(8).map((t) => perturb(stages, t, [['w', [0], 1 / longest(c)]])[0][0]);
    expectClose(
      found,
      [0, 4].flatMap((t) => times(invert(c), z.slice(t))),
      close,
    );
  });
});

describe('state', () => {
  const parts = [['w', [1, 2, 3], 0.5]];
  const cases = [
    ...Object.entries(all).map((entry) => [...entry, false]),
    ['keys', all.dense, true],
  ];

  it.each(cases)('%s resumes exactly, and leaves no tensor', (_, strategy, regenerate) => {
    const before = tf.memory().numTensors;
    const [first, second] = [stagesOf(strategy, regenerate), stagesOf(strategy, regenerate)];
    for (const t of range(6)) perturb(first, t, parts);
    second.restore(first.save());
    for (let t = 6; t < steps; t++)
      expect(perturb(second, t, parts)).toEqual(perturb(first, t, parts));
    first.save();
    first.dispose();
    second.dispose();
    expect(tf.memory().numTensors).toBe(before);
  });

  it('is the buffers times the model, however long the run', () => {
    const sizes = { bsr: 5, bisr: 4, 'blt of 4': 4, banded: 2, tree: 4 };
    for (const [name, buffers] of Object.entries(sizes)) {
      const stages = stagesOf(all[name]);
      for (const t of range(steps)) perturb(stages, t, parts);
      const tensors = Object.values(stages.save()).filter((value) => value instanceof tf.Tensor);
      expect(sum(tensors.map(({ size }) => size))).toBe(3 * buffers);
      stages.dispose();
    }
  });

  it('of version 1 stays readable', () => {
    const strategy = mf.toeplitzStrategy({ steps, coefficients: [0.8, 0.6] });
    const stages = stagesOf(strategy);
    stages.restore({
      version: 1,
      law: '{"kind":"custom","name":"correlated-gaussian","parameters":{"strategy":{"family":"toeplitz","steps":11,"coefficients":[0.8,0.6]},"restarts":false}}',
      regenerate: false,
      next: 3,
      streams: [{ name: 'w [1]', size: 1 }],
      'buffer 0 0': tf.tensor([2]),
    });
    expectClose(perturb(stages, 3, [['w', [0], 1]])[0], (drawsOf('w')[3] - 1.2) / 0.8, close);
  });

  it('of another strategy is refused', () => {
    expect(() => stagesOf(all.bisr).restore(stagesOf(all.bsr).save())).toThrow(/another strategy/);
  });

  it('a strategy built for 8 steps refuses a ninth, a repeat and a gap', () => {
    const plugin = mf.correlatedNoise({ strategy: mf.optimalStrategy({ steps: 8 }) });
    expect(() => plugin.setup(contextOf(sameOrder(9), 9))).toThrow(/9 steps, past .* horizon of 8/);
    const stages = plugin.setup(contextOf(sameOrder(8), 8));
    expect(() => perturb(stages, 1, parts)).toThrow(/in order/);
    for (const t of range(8)) perturb(stages, t, parts);
    expect(() => perturb(stages, 7, parts)).toThrow(/in order/);
    expect(() => perturb(stages, 8, parts)).toThrow(/planned for 8 steps/);
  });

  it('is not shared by two parts with one key, nor used after the end', () => {
    const stages = stagesOf(all.bsr);
    expect(() => perturb(stages, 0, [...parts, ...parts])).toThrow(/same key/);
    stages.dispose();
    expect(() => perturb(stages, 0, parts)).toThrow(/after the run ended/);
  });
});
