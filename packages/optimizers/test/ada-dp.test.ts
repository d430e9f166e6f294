import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { adaDp, privateRmsProp } from '../src';
import { chunkOf, clip, expectClose, flat, linear, moves, norm, normal } from './helpers';
import { oneByOne, plan, poisson, range, rms, stagesOf, values } from './helpers';

/** adaDp on a linear model, after it has seen these releases. */
function after(releases, options = {}, deviation = 0) {
  const size = releases[0].length;
  const model = linear(size);
  const { name } = model.variables[0];
  const plugin = adaDp({ warmupSteps: 0, ...options });
  const { stages, stepAt } = stagesOf(plugin, model, { inputs: [[size]], targets: [] });
  const named = (numbers) => ({ [name]: tf.tensor(numbers, [size, 1]) });
  releases.forEach((mean, t) => {
    const release = { means: { gradient: { tensors: named(mean), deviation } } };
    stages.postprocess.observe(release, stepAt(t));
  });
  const step = stepAt(releases.length);
  const back = (tensors) => flat(stages.gradients.reconstruct(tensors, step));
  return {
    /** What unit noise is multiplied by. */
    scales: back(named(new Array(size).fill(1))),
    /** What one row adds to the update under a flat clip. */
    clipped(row, bound) {
      const weighing = { groups: [[name]], rules: [(length) => Math.min(1, bound / length)] };
      return back(stages.gradients.weigh(chunkOf(tf.tensor([row])), step, weighing).sums[0]);
    },
  };
}

describe('adaDp', () => {
  test('scales s = (12, 6) get noise (16.971, 8.485), no less in all than isotropic noise', () => {
    // With a tenth of their mean added, these energies are in the ratio 4 to 1.
    const { scales, clipped } = after([[Math.sqrt(83), Math.sqrt(17)]], { box: Math.hypot(12, 6) });
    const deviations = scales.map((scale) => scale * Math.hypot(12, 6));
    expectClose(deviations, [16.971, 8.485], 1e-3);
    expect(norm(deviations) ** 2).toBeCloseTo(360, 2);
    expect(rms(deviations)).toBeCloseTo(13.416, 3);
    expectClose(clipped([100, -100], Infinity), [12, -6], 1e-4);
    expectClose(clipped([100, -1], Infinity), [12, -1], 1e-4);
  });

  test('any example stays within the ellipsoid of the noise, in both modes', () => {
    const vector = (limit) =>
      fc.array(fc.double({ min: -limit, max: limit, noNaN: true }), { minLength: 4, maxLength: 4 });
    const cases = [fc.array(vector(9), { minLength: 1, maxLength: 3 }), vector(1e15), fc.boolean()];
    const property = fc.property(...cases, (releases, row, boxed) => {
      const { scales, clipped } = after(releases, boxed ? { box: 0.7 } : {}, 0.5);
      expect(rms(scales)).toBeCloseTo(1, 5);
      expect(norm(clipped(row, 0.7).map((x, i) => x / scales[i]))).toBeLessThan(0.7 * 1.0001);
    });
    fc.assert(property, { numRuns: 40 });
  });

  test('the scales follow the running mean of the squares, less the noise', () => {
    const scalesOf = (energies) => {
      const positive = energies.map((energy) => Math.max(energy, 0));
      const padded = positive.map((u) => u + (0.1 * positive.reduce((a, b) => a + b)) / 3);
      return padded.map((u) => Math.sqrt((3 * u) / padded.reduce((a, b) => a + b)));
    };
    const [first, second] = [
      [3, 0.1, 1],
      [1, 2, 0.3],
    ];
    const once = first.map((y) => 0.1 * (y * y - 0.25));
    const twice = second.map(
      (y, i) =>
        0.9 * once[i] + 0.1 * ((scalesOf(once)[i] * y) ** 2 - (scalesOf(once)[i] * 0.5) ** 2),
    );
    expectClose(after([first, second], {}, 0.5).scales, scalesOf(twice));
  });

  test('a release is scaled back by the scales that divided it', async () => {
    const rows = normal([5, 3]).arraySync();
    const plugins = [oneByOne(5), clip(1e3), adaDp({ warmupSteps: 1 })];
    expectClose(await moves(rows, plugins, { steps: 5 }), rows);
  });

  test('coordinates with no gradient still get noise', async () => {
    expectClose(after([[0, 0, 0]]).scales, [1, 1, 1]);
    const row = range(4000).map((i) => (i < 2000 ? 1 : 0));
    const plugins = [poisson(1), clip(100), adaDp({ warmupSteps: 1 })];
    const last = (await moves([row], plugins, { steps: 3, noiseMultiplier: 1e-4 })).at(-1);
    expect(rms(last.slice(2000)) / (0.01 * Math.sqrt(0.1 / 1.1))).toBeCloseTo(1, 1);
  });

  test('with equal scales it is DP-SGD, and the warm-up ends on time', async () => {
    const rows = normal([4, 3]).arraySync();
    const run = (plugins) =>
      moves(rows, [poisson(1), clip(0.5), ...plugins], { steps: 4, noiseMultiplier: 0.1 });
    const [plain, scaled] = [await run([]), await run([adaDp({ warmupSteps: 3 })])];
    expectClose(scaled.slice(0, 3), plain.slice(0, 3));
    expect(norm(values(tf.sub(scaled[3], plain[3])))).toBeGreaterThan(0.01);
  });

  test("the paper's example costs ε = 3.064", async () => {
    const plugins = [poisson(0.01), clip(4), adaDp(), privateRmsProp()];
    const { epsilon } = await plan(plugins, { steps: 1800, noiseMultiplier: 0.9 });
    expect(epsilon).toBeCloseTo(3.064, 2);
  });
});
