import { epsilonFor, rdpAccountant } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { adaSig, flatClip } from '../src';
import { sigmoidFactor, slopeFactor } from '../src/ada-sig/factors';
import * as h from './helpers';

const model = h.linearModel(1, 1);
const ROWS = [
  [0.3, 0.3],
  [-0.08, 0.05],
];
const NORMS = Array.from({ length: 40_001 }, (_, i) => i / 1000);

describe('the two factors', () => {
  test('keep their bounds for every norm and slope', () =>
    fc.assert(
      fc.property(
        fc.double({ min: 0, max: 1e30, noNaN: true }),
        fc.double({ min: 1e-3, max: 1e3, noNaN: true }),
        (n, slope) =>
          n * sigmoidFactor(n, slope) <= 1 + 1e-15 && n * slopeFactor(n, slope) <= 0.448 / slope,
      ),
      { numRuns: 2000, examples: [[0, 1]] },
    ));

  test('the slope term peaks at 0.447743', () => {
    const at = (n) => n * slopeFactor(n, 1);
    expect(at(1.543405)).toBeCloseTo(0.447743, 6);
    expect(Math.max(...NORMS.map(at))).toBeLessThanOrEqual(at(1.543405));
  });

  test('one is the derivative of the other, with the right limits', () => {
    for (const n of [0, 0.1, 1, 4]) {
      const difference = (sigmoidFactor(n, 2 + 1e-5) - sigmoidFactor(n, 2 - 1e-5)) / 2e-5;
      expect(slopeFactor(n, 2)).toBeCloseTo(difference, 8);
    }
    expect(sigmoidFactor(5, 1e3)).toBeCloseTo(1 / 5, 12);
    expect(sigmoidFactor(5, 1e-3) / 5e-4).toBeCloseTo(1, 5);
  });
});

describe('the sums', () => {
  const cosine = (sum) => h.dot(sum, [0.22, 0.35]) / h.norm(sum) / h.norm([0.22, 0.35]);

  test.each([
    [15, [0.018813, 0.102752], 0.92864, [-0.024128, 0.016754]],
    [8, [0.035554, 0.085219], 0.98627, [-0.015949, 0.040608]],
  ])('at slope %d match the worked example', async (slope, gradient, angle, term) => {
    const [step] = await h.train(model, adaSig({ clipNorm: 0.1, slope }), ROWS);
    h.expectClose(step.gradient, gradient, 1e-6);
    h.expectClose(step.slope, term, 1e-6);
    expect(cosine(step.gradient)).toBeCloseTo(angle, 4);
  });

  test('hard clipping keeps less of the direction', async () => {
    const sum = await h.sumOf(model, flatClip({ clipNorm: 0.1 }), ROWS);
    h.expectClose(sum, [-0.009289, 0.120711], 1e-6);
    expect(cosine(sum)).toBeCloseTo(0.80331, 4);
  });

  test('a fixed slope has one sum, with all the budget', async () => {
    const clip = adaSig({ learningRate: 0, clipNorm: 2 });
    const [{ deviations }] = await h.train(model, clip, ROWS, { noiseMultiplier: 3 });
    expect(deviations).toEqual({ gradient: 6 * h.ALLOWANCE });
    expect(clip.traits).toBeUndefined();
  });
});

describe('the slope', () => {
  test("moves by the sign of this gradient against the last step's slope sum", async () => {
    const clip = adaSig({ slope: 2, learningRate: 0.05 });
    const steps = await h.train(model, clip, ROWS, { steps: 30, noiseMultiplier: 1 });
    expect(steps[0].logs.slope).toBe(2);
    const signs = steps.slice(1).map((step, t) => {
      const sign = Math.sign(h.dot(step.gradient, steps[t].slope));
      expect(Math.log(step.logs.slope / steps[t].logs.slope)).toBeCloseTo(0.05 * sign, 12);
      expect((step.deviations.slope * steps[t].logs.slope) / h.ALLOWANCE).toBeCloseTo(
        0.448 * 7.12399,
        4,
      );
      return sign;
    });
    expect(new Set(signs)).toEqual(new Set([1, -1]));
  });

  test('stays in its range', async () => {
    const clip = adaSig({ slope: 900, learningRate: 1 });
    const steps = await h.train(model, clip, [[1e-3, 0]], { steps: 3 });
    expect(steps.map(({ logs }) => logs.slope)).toEqual([900, 1000, 1000]);
  });

  test('survives a change of the trained variables', async () => {
    const turns = h.training((step) => [model.variables[step < 2 ? 0 : 1]]);
    const steps = await h.train(model, [adaSig(), turns], [[1, 1]], { steps: 4 });
    const logarithms = steps.map(({ logs }) => Math.log(logs.slope));
    h.expectClose(logarithms, [0, 0.01, 0.01, 0.02], 1e-12);
  });
});

describe('privacy', () => {
  test('an empty batch gives two independent noises of the right sizes', async () => {
    const options = { noiseMultiplier: 1, sampler: { batch: { rows: [] } } };
    const clip = adaSig({ clipNorm: 0.3, slope: 4 });
    const [step] = await h.train(h.linearModel(20_000), clip, tf.zeros([1, 20_000]), options);
    expect(step.deviations.gradient / h.ALLOWANCE).toBeCloseTo(0.3 * 1.01, 9);
    expect(Math.abs(h.rms(step.gradient) / (0.3 * 1.01) - 1)).toBeLessThan(0.02);
    expect(Math.abs(h.rms(step.slope) / ((0.448 * 7.12399) / 4) - 1)).toBeLessThan(0.02);
    const correlation =
      h.dot(step.gradient, step.slope) / h.norm(step.gradient) / h.norm(step.slope);
    expect(Math.abs(correlation)).toBeLessThan(0.03);
  });

  test('both sums are one event', async () => {
    const [clip, options] = [adaSig({ split: 0.5 }), { noiseMultiplier: 1 }];
    const [{ deviations }] = await h.train(model, clip, ROWS, options);
    expect(deviations.gradient / h.ALLOWANCE).toBeCloseTo(Math.SQRT2, 9);
    expect(deviations.slope / h.ALLOWANCE).toBeCloseTo(0.448 * Math.SQRT2, 9);
    expect((await h.plan(clip, 0.01, 1000, options)).epsilon).toBeCloseTo(1.828, 2);
    const separate = { noiseMultiplier: Math.SQRT2, samplingRate: 0.01, delta: 1e-5 };
    expect(epsilonFor({ ...separate, steps: 2000 })).toBeCloseTo(1.441, 2);
    expect(epsilonFor({ ...separate, steps: 1000 })).toBeCloseTo(1.001, 2);
  });

  const jointPeak = (gradientNoise, slopeNoise) =>
    Math.max(
      ...NORMS.map(
        (n) => n * Math.hypot(sigmoidFactor(n, 1) / gradientNoise, slopeFactor(n, 1) / slopeNoise),
      ),
    );

  test.each([
    [1, 1.21273],
    [1.4, 1.01881],
    [1.48, 1],
  ])('with slope noise %d the exact joint sensitivity is %d', (noise, sensitivity) => {
    expect(jointPeak(1, 0.448 * noise)).toBeCloseTo(sensitivity, 4);
  });

  test('the tight split adds no noise to the gradient, and keeps the joint bound', async () => {
    const clip = adaSig({ split: 'tight' });
    const [{ deviations }] = await h.train(model, clip, ROWS, { noiseMultiplier: 2 });
    const [gradient, slope] = [deviations.gradient, deviations.slope].map((d) => d / h.ALLOWANCE);
    expect(gradient).toBeCloseTo(2, 12);
    expect(2 * jointPeak(gradient, slope)).toBeLessThanOrEqual(1 + 1e-12);
  });

  test('the tight split refuses a third sum', () => {
    const sums = () => [{ name: 'third', shapes: {}, bound: 1 }];
    const other = { name: 'other', setup: () => ({ measure: { sums } }) };
    return expect(h.start(model, [adaSig({ split: 'tight' }), other], ROWS)).rejects.toThrow(
      /tight/,
    );
  });

  test.each([
    [512, 4688, 1.068, 1.124],
    [2048, 1172, 1.808, 1.93],
  ])('batch %d calibrates as plain DP-SGD does', async (batch, steps, byPld, byRdp) => {
    const options = { noiseMultiplier: undefined, budget: { epsilon: 3, delta: 1e-5 } };
    const noise = async (accountant) =>
      (await h.plan(adaSig(), batch / 60000, steps, { ...options, accountant })).noiseMultiplier;
    const orders = Array.from({ length: 63 }, (_, i) => i + 2);
    expect(await noise()).toBeCloseTo(byPld, 2);
    expect(await noise(rdpAccountant({ orders }))).toBeCloseTo(byRdp, 2);
  });

  test.each(['correlated-noise', 'moving-basis', 'moving-scales'])(
    'learning refuses %s, and a fixed slope does not',
    async (trait) => {
      const other = { name: 'other', traits: [trait] };
      expect(() => h.start(model, [adaSig(), other], ROWS)).toThrow(/learningRate: 0/);
      expect(await h.sumOf(model, [adaSig({ learningRate: 0 }), other], ROWS)).toHaveLength(2);
    },
  );
});
