import { epsilonFor } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { flatClip, groupClip } from '../src';
import * as h from './helpers';

const RULES = ['hard', 'automatic', 'psac', 'global'];
const ROWS = [
  [3, 4],
  [6, 0],
];
const pair = h.linearModel(1, 1);
const [first, second] = pair.variables.map(({ name }) => name);

describe('rules', () => {
  test.each([
    ['hard', 4, [6.4, 3.2], [5.656854, 2.828427]],
    ['automatic', 1, [1.597139, 0.798403], [1.410688, 0.705343]],
  ])('%s gives the worked sums for one group and for two', async (rule, clipNorm, one, two) => {
    const sum = (groups) => h.sumOf(pair, groupClip({ rule, clipNorm, groups }), ROWS);
    h.expectClose(await h.sumOf(pair, flatClip({ rule, clipNorm }), ROWS), one);
    h.expectClose(await sum('all-layer'), one);
    h.expectClose(await sum('parameter'), two);
    h.expectClose(await sum([[second], [first]]), two);
  });

  test('automatic clipping in two groups stays below the declared norm', async () => {
    const clip = groupClip({ rule: 'automatic', groups: 'parameter' });
    expect(h.norm(await h.sumOf(pair, clip, [[3, 4]]))).toBeCloseTo(0.997092, 5);
  });

  test('PSAC and global follow their formulas', async () => {
    const psac = 2 / (5 + 0.1 / 5.1);
    const sum = (options, rows) => h.sumOf(pair, flatClip(options), rows);
    h.expectClose(await sum({ rule: 'psac', clipNorm: 2 }, [[3, 4]]), [3 * psac, 4 * psac]);
    h.expectClose(await sum({ rule: 'automatic', stability: 5 }, [[3, 4]]), [0.3, 0.4]);
    h.expectClose(await sum({ rule: 'global', clipNorm: 5.5 }, ROWS), [3, 4]);
  });

  test.each(RULES)('under %s a zero gradient stays zero', async (rule) => {
    h.expectClose(
      await h.sumOf(pair, groupClip({ rule, groups: 'parameter' }), [[0, 0]]),
      [0, 0],
      0,
    );
  });

  test('hard clipping is biased where the errors are skewed', async () => {
    // A line fitted by squared loss to errors of 9 (one in ten) and −1, at these offsets from the truth.
    const meanAt = async (slope, offset) => {
      const rows = Array.from({ length: 1000 }, (_, i) => {
        const x = (Math.floor(i / 10) + 0.5) / 100;
        const residual = 2 * (slope * x + offset - (i % 10 === 0 ? 9 : -1));
        return [residual * x, residual];
      });
      return h.norm(await h.sumOf(pair, flatClip(), rows, { sampler: { divisor: 1000 } }));
    };
    expect(await meanAt(0, 0)).toBeCloseTo(0.7791, 3);
    expect(await meanAt(-0.01765, -0.94221)).toBeLessThan(1e-4);
  });

  test('bad options are refused', () => {
    expect(() => flatClip({ rule: 'soft' })).toThrow(/'hard', 'automatic'/);
    expect(() => flatClip({ rule: 'automatic', stability: 0 })).toThrow(/stability/);
    expect(() => flatClip({ stability: 0.1 })).toThrow(/no effect/);
    expect(() => flatClip({ rule: 'psac', clipNorm: Infinity })).toThrow(/finite/);
    expect(() => groupClip({ clipNorm: [1, -1] })).toThrow(/clipNorm/);
    expect(() => groupClip({ groups: [['a'], []] })).toThrow(/one or more names/);
    expect(() => groupClip({ groups: { blocks: 1.5 } })).toThrow(/whole/);
  });
});

describe('privacy', () => {
  const model = h.linearModel(2, 1, 3, 1);
  const partitions = fc
    .array(fc.nat(3), { minLength: 4, maxLength: 4 })
    .map((homes) =>
      [...new Set(homes)].map((home) =>
        model.variables.filter((_, i) => homes[i] === home).map(({ name }) => name),
      ),
    );

  test('an example adds at most the joint norm, and a long one nearly that much', () =>
    fc.assert(
      fc.asyncProperty(
        partitions,
        fc.constantFrom(...RULES),
        fc.integer({ min: -30, max: 30 }),
        async (groups, rule, power) => {
          const clipNorm = groups.map((_, i) => i + 0.5);
          const row = [1, -2, 3, 1, 1, -1, 2].map((value) => value * 10 ** power);
          const share = h.norm(await h.sumOf(model, groupClip({ groups, rule, clipNorm }), [row]));
          expect(share).toBeLessThanOrEqual(h.norm(clipNorm) * (1 + 1e-6));
          if (rule !== 'global' && power >= 2 && power <= 15) {
            expect(share).toBeGreaterThan(0.999 * h.norm(clipNorm));
          }
        },
      ),
      { numRuns: 60 },
    ));

  test('with norms 3 and 4, both groups get noise of 5σ', async () => {
    const clip = groupClip({ groups: 'parameter', clipNorm: [3, 4] });
    const options = { noiseMultiplier: 0.5 };
    const noise = await h.sumOf(h.linearModel(8000, 8000), clip, tf.zeros([1, 16000]), options);
    for (const part of [noise.slice(0, 8000), noise.slice(8000)]) {
      expect(h.rms(part) / 2.5).toBeCloseTo(1, 1);
    }
  });

  test('ε is the same for every grouping, where noise by group would understate it', async () => {
    const [rate, steps] = [256 / 60000, 3516];
    const epsilonOf = async (clip) =>
      (await h.plan(clip, rate, steps, { noiseMultiplier: 1.1 })).epsilon;
    const flat = await epsilonOf(flatClip());
    expect(flat).toBeCloseTo(1.135, 2);
    expect(await epsilonOf(groupClip({ groups: 'parameter' }))).toBe(flat);
    for (const [groups, epsilon] of [
      [2, 2.46],
      [4, 7.82],
      [10, 42.1],
    ]) {
      const noiseMultiplier = 1.1 / Math.sqrt(groups);
      const real = epsilonFor({ noiseMultiplier, samplingRate: rate, steps, delta: 1e-5 });
      expect(real / epsilon).toBeCloseTo(1, 2);
    }
  });

  test('a schedule moves the thresholds and the noise together', async () => {
    const plugins = [groupClip({ groups: 'parameter', clipNorm: [3, 4] }), h.scheduled(0.5)];
    h.expectClose(await h.sumOf(pair, plugins, [[9, 9]]), [1.5, 2]);
    const [{ deviations }] = await h.train(pair, plugins, [[9, 9]], { noiseMultiplier: 2 });
    expect(deviations.gradient).toBeCloseTo(5 * h.ALLOWANCE, 9);
  });

  test('groups that sit a step out take no part of the norm', async () => {
    const only = h.training(() => [pair.variables[1]]);
    const sum = (clipNorm) =>
      h.sumOf(pair, [groupClip({ groups: 'parameter', clipNorm }), only], [[9, 9]]);
    h.expectClose(await sum(2), [2]);
    h.expectClose(await sum([3, 4]), [4]);
  });
});

describe('groupings', () => {
  const inner = tf.sequential({
    name: 'inner',
    layers: [
      tf.layers.dense({ name: 'one', units: 3, activation: 'tanh', inputShape: [8] }),
      tf.layers.dense({ name: 'two', units: 3, activation: 'tanh' }),
    ],
  });
  const model = h.randomise(
    tf.sequential({
      layers: [
        tf.layers.conv2d({ name: 'conv', filters: 2, kernelSize: 2, inputShape: [3, 3, 1] }),
        tf.layers.flatten(),
        inner,
        tf.layers.dense({ name: 'frozen', units: 3, trainable: false }),
        tf.layers.dense({ name: 'head', units: 2 }),
      ],
    }),
    1,
  );
  const x = tf.randomNormal([3, 3, 3, 1], 0, 1, 'float32', 1);
  const options = { y: tf.randomNormal([3, 2], 0, 3, 'float32', 2), loss: 'meanSquaredError' };
  const rest = ['inner', 'head'];

  test.each([
    ['all-layer', [0, 0, 0, 0, 0, 0, 0, 0]],
    ['layer', [0, 0, 1, 1, 2, 2, 3, 3]],
    ['parameter', [0, 1, 2, 3, 4, 5, 6, 7]],
    ['type', [0, 0, 1, 1, 1, 1, 1, 1]],
    [{ blocks: 2 }, [0, 0, 0, 0, 1, 1, 1, 1]],
    [
      [['conv', 'head/bias'], ['inner'], ['head/kernel']],
      [0, 0, 1, 1, 1, 1, 2, 0],
    ],
  ])('%j matches clipping one example at a time', async (groups, homes) => {
    const bound = 2 / Math.sqrt(new Set(homes).size);
    const shares = [0, 1, 2].map((row) => {
      const [input, target] = [x, options.y].map((tensor) => tf.slice(tensor, row, 1));
      const parts = h.gradientOf(model, tf.metrics.meanSquaredError, input, target);
      return parts.flatMap((part, i) => {
        const length = h.norm(parts.filter((_, k) => homes[k] === homes[i]).flat());
        return part.map((value) => value * Math.min(1, bound / length));
      });
    });
    const expected = shares[0].map((value, i) => value + shares[1][i] + shares[2][i]);
    const clip = groupClip({ groups, clipNorm: 2 });
    h.expectClose(await h.sumOf(model, clip, x, { ...options, chunkSize: 2 }), expected, 2e-4);
  });

  test.each([
    [{ groups: [['conv', 'one'], rest] }, /one\/kernel is in 2 groups/],
    [{ groups: [rest] }, /conv\/kernel is in no group/],
    [{ groups: [['conv', 'frozen'], rest] }, /"frozen", which is no trainable/],
    [{ groups: { blocks: 5 } }, /has 4 layers/],
    [{ clipNorm: [1, 2] }, /2 norms, but there are 4 groups/],
  ])('%j is refused', (settings, reason) =>
    expect(h.start(model, groupClip(settings), x, options)).rejects.toThrow(reason),
  );

  test('a tied variable cannot be split over groups', async () => {
    const shared = tf.layers.dense({ name: 'shared', units: 2, inputShape: [2] });
    const layers = ['left', 'right'].map((name) => {
      const input = tf.input({ shape: [2] });
      return tf.model({ name, inputs: input, outputs: shared.apply(input) });
    });
    const clip = groupClip({ groups: [['left'], ['right']] });
    const settings = { y: ROWS, loss: 'meanSquaredError' };
    await expect(h.start(tf.sequential({ layers }), clip, ROWS, settings)).rejects.toThrow(
      /shared\/kernel is in 2 groups/,
    );
  });

  test('a model given as variables has no layers', () =>
    expect(h.start(pair, groupClip(), ROWS)).rejects.toThrow(/no layers to group by/));
});
