import { epsilonFor } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, test } from 'vitest';
import { clipSchedule, dynamicDp, learningRateSchedule, noiseSchedule } from '../src';
import { privateRmsProp } from '../src';
import { clip, expectClose, moves, norm, plan, poisson, range, rms } from './helpers';

const [RATE, STEPS, DELTA] = [250 / 60_000, 5000, 1 / 600_000];
const paper = (options, settings) =>
  plan([poisson(RATE), clip(), dynamicDp(options)], {
    steps: STEPS,
    budget: { delta: DELTA },
    ...settings,
  });
const ROWS = [
  [30, 40],
  [-50, 10],
  [0, 70],
];

describe('dynamicDp', () => {
  test('without decay it is DP-SGD', async () => {
    const options = { steps: 5, noiseMultiplier: 1.3 };
    const plugin = dynamicDp({ clipDecay: 1, noiseDecay: 1 });
    expect(await moves(ROWS, [poisson(0.5), clip(), plugin], options)).toEqual(
      await moves(ROWS, [poisson(0.5), clip()], options),
    );
  });

  test('the first step has t = 1, and the last has C₀/ρ', async () => {
    const plugins = [poisson(1), clip(2), dynamicDp({ clipDecay: 16, noiseDecay: 1 })];
    expectClose((await moves([ROWS[0]], plugins, { steps: 4 })).map(norm), [1, 0.5, 0.25, 0.125]);
  });

  test('the noise is η·z·C/(pN) at every step, for any batch', async () => {
    const zeros = range(2).map(() => new Array(20_000).fill(0));
    const plugins = [poisson(0.3), clip(0.5), dynamicDp({ clipDecay: 2, noiseDecay: 3 })];
    const options = { steps: 6, noiseMultiplier: 1.7, optimizer: tf.train.sgd(0.2) };
    const ratios = (await moves(zeros, plugins, options)).map(
      (move, i) => rms(move) / ((0.2 * 1.7 * 0.5 * 6 ** (-(i + 1) / 6)) / 0.6),
    );
    expectClose(ratios, new Array(6).fill(1), 0.02);
  });

  // The central-limit formula claims 0.4, 1.2 or 2 for these. The ranges bracket the true ε.
  test.each([
    [2, 0.23111, 0.405, 0.407],
    [2, 0.54199, 1.275, 1.283],
    [10, 0.18432, 4.25, 4.39],
  ])('ρ = %d with μ₀ = %d costs its true ε', async (noiseDecay, mu, least, most) => {
    const { epsilon } = await paper({ noiseDecay }, { noiseMultiplier: 1 / mu });
    expect(epsilon).toBeGreaterThan(least);
    expect(epsilon).toBeLessThan(most * 1.005);
  });

  test('the mean multiplier would report too little', () => {
    const { noiseSchedule } = dynamicDp().setup({ steps: STEPS });
    const mean =
      range(STEPS).reduce((sum, t) => sum + noiseSchedule.factor(t), 0) / STEPS / 0.54199;
    expect(mean).toBeCloseTo(1.3308, 3);
    const query = { noiseMultiplier: mean, samplingRate: RATE, steps: STEPS, delta: DELTA };
    expect(epsilonFor(query)).toBeCloseTo(1.1, 2);
  });

  test.each([
    [1, 1.254],
    [2, 1.917],
  ])('calibration at ρ = %d gives z₀ = %d', async (noiseDecay, expected) => {
    const run = await paper({ noiseDecay }, { budget: { epsilon: 1.2, delta: DELTA } });
    expect(Math.abs(run.noiseMultiplier - expected)).toBeLessThan(0.005);
    expect(run.epsilon).toBeLessThanOrEqual(1.2);
  });

  test('ε ignores the clip norm and its decay', async () => {
    const options = { steps: 20, noiseMultiplier: 2 };
    const a = await plan([poisson(0.1), clip(1), dynamicDp({ clipDecay: 1 })], options);
    const b = await plan([poisson(0.1), clip(7), dynamicDp({ clipDecay: 9 })], options);
    expect(b.epsilon).toBe(a.epsilon);
  });

  test('while every gradient is clipped, clip decay is learning-rate decay', async () => {
    const run = (plugin) =>
      moves(ROWS, [poisson(0.6), clip(), plugin], { steps: 8, noiseMultiplier: 1.1 });
    expectClose(
      await run(dynamicDp({ clipDecay: 4, noiseDecay: 1 })),
      await run(learningRateSchedule({ kind: 'exponential', final: 1 / 4 })),
    );
  });
});

describe('public sequences', () => {
  test('the noise that is drawn is the noise that is charged', async () => {
    const factors = [1, 0.4, 2];
    const plugins = [poisson(0.5, 1), clip(), noiseSchedule({ factors })];
    const options = { steps: 3, noiseMultiplier: 2 };
    const drawn = (await moves([new Array(20_000).fill(0)], plugins, options)).map(rms);
    expectClose(drawn, [2, 0.8, 4], 0.06);
    const segments = factors.map((f) => ({ noiseMultiplier: 2 * f, samplingRate: 0.5, steps: 1 }));
    const { epsilon } = await plan(plugins, options);
    expect(epsilon).toBeCloseTo(epsilonFor({ segments, delta: 1e-5 }), 6);
  });

  test('a function is read before training, so it cannot follow the run', async () => {
    let factor = 0.5;
    const meddler = {
      name: 'meddler',
      setup: () => ({ postprocess: { observe: () => factor++ } }),
    };
    const plugins = [poisson(1), clip(), clipSchedule({ factors: () => factor }), meddler];
    expectClose((await moves([ROWS[0]], plugins, { steps: 3 })).map(norm), [0.5, 0.5, 0.5]);
  });

  test('a list must fit the run, and a resumed run must have the same values', () => {
    const stages = (factors) => noiseSchedule({ factors }).setup({ steps: 2 });
    expect(() => stages([1, 2, 3])).toThrow(/3 factors, but the run has 2 steps/);
    expect(() => stages([1, 0])).toThrow(/step 1 must be a finite number above 0/);
    expect(() => stages([1, 2]).noiseSchedule.factor(2)).toThrow(/ends after 2 steps/);
    expect(() => stages(() => 1).restore(stages(() => 2).save())).toThrow(/other factors/);
  });
});

describe('learningRateSchedule', () => {
  const rates = async (options, more = {}, others = []) => {
    const plugins = [poisson(1), clip(), learningRateSchedule(options), ...others];
    return (await moves([[1]], plugins, { steps: 4, ...more })).flat();
  };

  test.each([
    [{ kind: 'linear', final: 0.2 }, [0.8, 0.6, 0.4, 0.2]],
    [{ kind: 'exponential', final: 1 / 16 }, [0.5, 0.25, 0.125, 0.0625]],
    [{ final: 0 }, [0.853553, 0.5, 0.146447, 0]],
    [{ final: 0.5, warmupSteps: 2 }, [0.5, 1, 0.75, 0.5]],
    [{ factors: [3, 0, 1, 2] }, [3, 0, 1, 2]],
  ])('%j', async (options, expected) => expectClose(await rates(options), expected));

  test.each(['sgd', 'momentum', 'adam', 'adamax', 'adagrad', 'adadelta', 'rmsprop'])(
    'it steers %s, and leaves its rate as it was',
    async (name) => {
      const make = () => (name === 'momentum' ? tf.train[name](0.1, 0.9) : tf.train[name](0.1));
      const [optimizer, factors] = [make(), [1, 0.5, 0.25, 2]];
      const steady = await rates({ factors: () => 1 }, { optimizer: make() });
      const steered = await rates({ factors }, { optimizer });
      expectClose(
        steered.map((move, i) => move / steady[i]),
        factors,
      );
      expect(optimizer.learningRate).toBe(0.1);
    },
  );

  test("it steers a plugin's optimizer", async () => {
    const optimizer = privateRmsProp({ learningRate: 0.1, decay: 0 });
    expectClose(await rates({ factors: [1, 2, 3, 4] }, {}, [optimizer]), [0.1, 0.2, 0.3, 0.4]);
  });
});
