import { epsilonFor } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createLedger, raw } from '../src';
import { chunkSizeFor } from '../src/step/chunks';
import { correlation, deviation, linearTrainer, plugin, scripted, standInClip } from './helpers';

const ROWS = [
  [3, 4],
  [0.3, 0.4],
];

describe('a step', () => {
  it('clips each example and divides by the public divisor', async () => {
    const plugins = [scripted([[0, 1]]), standInClip];
    const { trainer, w } = linearTrainer(2, { plugins, noiseMultiplier: 0, steps: 1 });
    await trainer.fit(ROWS);
    expect(w.arraySync()).toEqual([expect.closeTo(-0.225, 6), expect.closeTo(-0.3, 6)]);
  });

  it('noises and records an empty batch', async () => {
    const { trainer, w } = linearTrainer(20_000, {
      plugins: [scripted([[]]), standInClip],
      steps: 1,
    });
    const report = await trainer.fit(tf.zeros([1, 20_000]));
    expect(deviation(w.dataSync())).toBeCloseTo(1 / 4, 2);
    expect(report.epsilon).toBe(
      epsilonFor({ noiseMultiplier: 1, samplingRate: 0.1, steps: 1, delta: 1e-5 }),
    );
  });

  it('divides by the expected size, not the realised one', async () => {
    const batches = [14, 10, 17].map((size) => Array.from({ length: size }, (_, row) => row));
    const plugins = [scripted(batches, { divisor: 16 }), standInClip];
    const { trainer, w } = linearTrainer(1, { plugins, noiseMultiplier: 0, steps: 3 });
    await trainer.fit(tf.ones([20, 1]));
    expect(w.dataSync()[0]).toBeCloseTo(-41 / 16, 5);
  });

  it('gives the same release and ledger in chunks of any size', async () => {
    const x = tf.randomNormal([10, 3], 0, 2, 'float32', 1);
    const batches = [[0, 1, 2, 3, 4, 5, 6, 7, 8, 9], [], [2, 7]];
    const train = async (chunkSize) => {
      const { trainer, w } = linearTrainer(3, {
        plugins: [scripted(batches), standInClip],
        chunkSize,
      });
      return [(await trainer.fit(x)).entries, w.arraySync()];
    };
    const [entries, whole] = await train(10);
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: 9 }), async (chunkSize) => {
        expect(await train(chunkSize)).toEqual([entries, whole.map((v) => expect.closeTo(v, 5))]);
      }),
      { numRuns: 6 },
    );
  });

  it('keeps chunks within the memory limit, and units whole', async () => {
    const seen = [];
    const clip = {
      abilities: ['many-rows-per-unit'],
      bytesPerRow: 100,
      sums: ({ variables }) => [
        { name: 'gradient', shapes: { [variables[0].name]: [1] }, bound: 1 },
      ],
      clip(chunk, { variables }) {
        seen.push([chunk.rows, chunk.units, [...chunk.owners]]);
        return { sums: { gradient: { [variables[0].name]: tf.zeros([1]) } } };
      },
    };
    const batch = { rows: [0, 1, 2, 3, 4, 5, 6, 7], rowsPerUnit: [2, 1, 4, 1] };
    const plugins = [scripted([batch], { manyRowsPerUnit: true }), plugin('probe', { clip })];
    await linearTrainer(1, { plugins, memoryLimit: 500, steps: 1 }).trainer.fit(tf.ones([8, 1]));
    expect(seen).toEqual([
      [3, 2, [0, 0, 1]],
      [4, 1, [0, 0, 0, 0]],
      [1, 1, [0]],
    ]);
  });

  it('keeps chunks within the limit, and their number steady as a batch varies', () => {
    const whole = (max) => fc.integer({ min: 1, max });
    fc.assert(
      fc.property(whole(2000), whole(400), (usual, fitting) => {
        const size = chunkSizeFor(usual, 100, 150 * fitting);
        expect(size).toBeLessThanOrEqual(Math.min(fitting, 320));
        expect(2 * size).toBeGreaterThanOrEqual(Math.min(fitting, 320));
      }),
    );
    const counts = [200, 256, 300].map((rows) => Math.ceil(rows / chunkSizeFor(256, 1, 1.5 * 260)));
    expect(counts).toEqual([2, 2, 2]);
  });

  it('sends no padding to a clip that would count it', async () => {
    const sizes = [];
    const measure = { sums: () => [], measure: (chunk) => (sizes.push(chunk.rows), {}) };
    const plugins = [
      scripted([{ rows: [0], padTo: 5 }]),
      standInClip,
      plugin('sizes', { measure }),
    ];
    await linearTrainer(2, { plugins, steps: 1 }).trainer.fit(ROWS);
    expect(sizes).toEqual([1]);
  });

  it('is on the ledger before its noise is drawn', async () => {
    const ledger = createLedger();
    const counts = [];
    const noise = {
      law: { kind: 'independent-gaussian' },
      perturb(parts, scale, _step, random) {
        counts.push(ledger.entries()[0].mechanism.event.count);
        return parts.map((part) => random.addGaussian(part.sum, part.deviation, scale));
      },
    };
    const plugins = [scripted([[0]]), standInClip, plugin('spy', { noise })];
    await linearTrainer(2, { plugins, ledger }).trainer.fit(ROWS);
    expect(counts).toEqual([1, 2, 3, 4]);
  });

  it('adds the noise once, after the reduction across workers', async () => {
    const double = ({ gradient }) => ({
      gradient: Object.fromEntries(Object.entries(gradient).map(([k, t]) => [k, tf.add(t, t)])),
    });
    const plugins = [scripted([[0]]), standInClip, plugin('two', { reducer: { reduce: double } })];
    const one = linearTrainer(2, { plugins: [scripted([[0, 0]]), standInClip] });
    const two = linearTrainer(2, { plugins });
    await one.trainer.fit(ROWS);
    await two.trainer.fit(ROWS);
    expect(two.w.arraySync()).toEqual(one.w.arraySync());
  });

  it('keeps each variable’s optimizer state when the trained set changes', async () => {
    const [a, b] = [tf.variable(tf.zeros([1])), tf.variable(tf.zeros([1]))];
    const losses = ({ inputs: [x] }) =>
      tf.sum(tf.mul(x, tf.add(tf.mul(a, 0.5), tf.mul(b, 0.25))), 1);
    const variables = (step) => (step === 0 ? [a, b] : [b]);
    await linearTrainer(1, {
      model: { variables: [a, b], losses },
      optimizer: tf.train.momentum(1, 0.5),
      plugins: [scripted([[0]], { divisor: 1 }), standInClip, plugin('phases', { variables })],
      noiseMultiplier: 0,
      steps: 2,
    }).trainer.fit([[1]]);
    expect([a.dataSync()[0], b.dataSync()[0]]).toEqual([-0.5, -0.625]);
  });
});

describe('several sums', () => {
  const WIDTH = 20_000;
  const extra = (spec) => ({
    sums: () => [{ name: 'extra', shapes: { value: [WIDTH] }, bound: 3, ...spec }],
    measure: () => ({ extra: { value: raw(tf.zeros([WIDTH])) } }),
  });

  it('share one event, with noise that adds up to its multiplier', async () => {
    let [gradient, other] = [[], []];
    const observe = ({ means }) => {
      [gradient, other] = [means.gradient, means.extra].map(({ tensors }) =>
        Object.values(tensors)[0]
          .dataSync()
          .map((value) => 4 * value),
      );
    };
    const stages = { measure: extra({ share: 0.36 }), postprocess: { observe } };
    const plugins = [scripted([[0]]), standInClip, plugin('extra', stages)];
    const { trainer } = linearTrainer(WIDTH, { plugins, noiseMultiplier: 2, steps: 1 });
    const report = await trainer.fit(tf.zeros([1, WIDTH]));
    expect(deviation(gradient) / (2 / 0.8)).toBeCloseTo(1, 1.5);
    expect(deviation(other) / ((2 * 3) / 0.6)).toBeCloseTo(1, 1.5);
    expect(Math.abs(correlation(gradient, other))).toBeLessThan(0.03);
    expect(report.epsilon).toBe(
      epsilonFor({ noiseMultiplier: 2, samplingRate: 0.1, steps: 1, delta: 1e-5 }),
    );
  });

  it('are refused, with nothing spent, if one takes the whole budget', async () => {
    const plugins = [
      scripted([[0]]),
      standInClip,
      plugin('extra', { measure: extra({ deviation: 3 }) }),
    ];
    const { trainer } = linearTrainer(2, { plugins });
    await expect(trainer.fit(ROWS)).rejects.toThrow(/no budget is left for the gradient/);
    expect(trainer.ledger.commitments()).toEqual([]);
  });

  it('are refused if a query gives each the whole budget', async () => {
    const query = { deviations: (sums, sigma) => sums.map(({ bound }) => sigma * bound) };
    const plugins = [scripted([[0]]), standInClip, plugin('naive', { measure: extra({}), query })];
    await expect(linearTrainer(2, { plugins }).trainer.fit(ROWS)).rejects.toThrow(
      /multiplier 0.707/,
    );
  });
});
