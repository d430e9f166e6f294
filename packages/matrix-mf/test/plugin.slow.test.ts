import { calibrateNoise, pldAccountant } from '@privgrad/accounting';
import { createRandom } from '@privgrad/core';
import { checkContract } from '@privgrad/core/testing';
import * as tf from '@tensorflow/tfjs';
import { beforeAll, describe, expect, it } from 'vitest';
import { mixtureOf } from '../src/bins/mixture';
import { estimatorOf } from '../src/bins/proposal';
import * as mf from '../src/index';
import { contextOf, expectClose, explicit, range, sameOrder, times } from './helpers';

beforeAll(() => tf.setBackend('cpu'));

const bsr = (steps, bands) => mf.squareRootStrategy({ steps, bands });
const bins = (count) => ({ kind: 'balls-in-bins', bins: count });
const cyclic = (groups, rate = 0.2) => ({ kind: 'cyclic-poisson', groups, rate });
const reshuffled = (stepsPerEpoch) => ({ kind: 'epochs', stepsPerEpoch, sameOrder: false });
const poisson = { kind: 'poisson', rate: 0.05 };
const accountant = pldAccountant({ definitions: [mf.ballsInBinsDefinition] });

function plan(plugin, sampling, horizon, more = {}) {
  const stages = plugin.setup(contextOf(sampling, horizon, more));
  const noise = stages.noise?.law ?? { kind: 'independent-gaussian' };
  const analyse = (noiseMultiplier, steps = horizon, changes = {}) =>
    stages.analysis.analyse({
      ...{ sampling, bound: { kind: 'certain' }, noise, sums: 1, horizon },
      segments: [{ noiseMultiplier, steps }],
      ...changes,
    });
  return { stages, analyse, strategy: noise.parameters?.strategy };
}
const planWith = (strategy, ...rest) => plan(mf.correlatedNoise({ strategy }), ...rest);

/** How far a unit in these steps moves CG, over the longest column. */
function reach(strategy, steps) {
  const c = explicit(strategy);
  const norm = (on) =>
    Math.hypot(
      ...times(
        c,
        range(strategy.steps).map((t) => +on.includes(t)),
      ),
    );
  return norm(steps) / Math.max(...range(strategy.steps).map((t) => norm([t])));
}

describe('the analysis', () => {
  it('charges fixed epochs for every participation in the run', () => {
    const strategy = bsr(12, 6);
    const { analyse } = planWith(strategy, sameOrder(4), 12);
    expect(analyse(2).adjacency).toBe('zero-out');
    const { kind, noiseMultiplier } = analyse(2).event;
    expect(kind).toBe('gaussian');
    expectClose(noiseMultiplier, 2 / reach(strategy, [0, 4, 8]), { relative: 1e-12 });
    const prefixes = range(12).map((t) => analyse(2, t + 1).event.noiseMultiplier);
    expect(prefixes).toEqual(prefixes.toSorted((a, b) => b - a));
    expect(prefixes[4]).toBe(prefixes[7]);
    expect(prefixes[3]).toBeGreaterThan(prefixes[4]);
  });

  it('lets a reshuffled unit take neighbouring steps, or restarts the noise', () => {
    const given = planWith(bsr(8, 4), reshuffled(4), 8).analyse(1).event.noiseMultiplier;
    expect(given).toBeLessThanOrEqual(1 / reach(bsr(8, 4), [3, 4]) + 1e-12);
    const { analyse, stages, strategy } = planWith('blt', reshuffled(4), 10);
    expect([strategy.steps, stages.noise.law.parameters.restarts]).toEqual([4, true]);
    expectClose(analyse(3).event.noiseMultiplier, Math.sqrt(3), { relative: 1e-12 });
  });

  it('counts a started cycle under cyclic Poisson', () => {
    expect(planWith(bsr(10, 3), cyclic(4), 10).analyse(1.5, 9)).toEqual({
      adjacency: 'add-remove',
      event: {
        kind: 'repeated',
        count: 3,
        event: {
          kind: 'poisson',
          samplingRate: 0.2,
          event: { kind: 'gaussian', noiseMultiplier: 1.5 },
        },
      },
    });
  });

  it('gives balls-in-bins an event that survives JSON, with prefixes below the whole', () => {
    const { analyse } = planWith(bsr(12, 2), bins(4), 12);
    const epsilon = (steps) =>
      accountant.epsilon(JSON.parse(JSON.stringify(analyse(2, steps))), 1e-5);
    const query = { coefficients: [1, 0.5], bins: 4, epochs: 3, delta: 1e-5 };
    const direct = mf.ballsInBinsEpsilon({ ...query, sigma: 2 * Math.sqrt(1.25) });
    expectClose(epsilon(12), direct, { relative: 2e-3 });
    expect(epsilon(1)).toBeLessThan(epsilon(5));
    expect(epsilon(5)).toBeLessThan(epsilon(12));
    expect(accountant.epsilon(analyse(0), 1e-5)).toBe(Infinity);
  });

  it('takes no credit beyond 2,048 bins', () => {
    const { event } = planWith(bsr(6000, 2), bins(3000), 6000).analyse(1);
    expectClose(event.noiseMultiplier, Math.SQRT1_2, { relative: 1e-12 });
  });

  it.each([
    { bound: { kind: 'custom', name: 'jl', parameters: {} } },
    { noise: { kind: 'independent-gaussian' } },
    { noise: { kind: 'custom', name: 'correlated-gaussian', parameters: { strategy: bsr(8, 2) } } },
    { sampling: poisson },
    { sampling: cyclic(2) },
    { sampling: { kind: 'fixed-size', datasetSize: 100, batchSize: 10 } },
    { sampling: { kind: 'custom', name: 'windows', parameters: {} } },
    { segments: [1, 2].map((noiseMultiplier) => ({ noiseMultiplier, steps: 4 })) },
    { segments: [{ noiseMultiplier: 1, steps: 9 }] },
    { horizon: 9 },
  ])('accepts nothing that it cannot prove %#', (changes) => {
    const { analyse } = planWith(bsr(8, 3), sameOrder(4), 8);
    expect(analyse(1)).toBeDefined();
    expect(analyse(1, 8, changes)).toBeUndefined();
  });

  it.each([
    [bsr(8, 3), poisson, /ties up to 3 steps/],
    [bsr(8, 3), cyclic(2), /as many groups as bands/],
    ['banded', poisson, /can return after 1 step/],
    ['blt', cyclic(4), /BLT/],
    ['tree', bins(4), /square strategy/],
    ['blt', { kind: 'fixed-size', datasetSize: 100, batchSize: 10 }, /fixed-size sampling/],
    [mf.toeplitzStrategy({ steps: 8, coefficients: [1, -0.1] }), bins(4), /negative entries/],
  ])('refuses a sampler that the strategy was not built for %#', (strategy, law, reason) => {
    expect(() => planWith(strategy, law, 8)).toThrow(reason);
  });

  it('refuses a scale at which the noise would underflow, and a search without end', () => {
    const huge = mf.toeplitzStrategy({ steps: 8, coefficients: [1e38, 1e37] });
    expect(() => planWith(huge, sameOrder(8), 8)).toThrow(/Rescale/);
    const wide = mf.correlatedNoise({ strategy: 'banded', bands: 10_000 });
    expect(() => plan(wide, sameOrder(1e5), 1e5)).toThrow(/too many to optimise/);
    expect(() => planWith('dense', sameOrder(1e4), 1e4)).toThrow(/too large/);
  });

  it('keeps its own copy of a strategy', () => {
    const given = { family: 'toeplitz', steps: 8, coefficients: [1, 0.5] };
    const plugin = mf.correlatedNoise({ strategy: given });
    given.coefficients.push(1);
    expect(plan(plugin, cyclic(2), 8).strategy.coefficients).toEqual([1, 0.5]);
  });
});

describe('the automatic choice', () => {
  const prefer = (epsilon, options, batchSize = 10, steps = 2000) => {
    const context = contextOf(poisson, steps, { budget: { epsilon, delta: 1e-5 } });
    return mf.correlatedNoise(options).preferSampling(context, batchSize, steps);
  };

  it("picks the near-exact paper's bands, and independent noise at a tiny ε", () => {
    expect([1, 8].map((epsilon) => prefer(epsilon).groups)).toEqual([4, 32]);
    expect(prefer(0.05)).toEqual({ kind: 'poisson', rate: 0.01 });
  });

  it('stays within the memory limit', () => {
    expect(prefer(8, { memoryLimit: 80 }, 100, 200).groups ?? 0).toBeLessThanOrEqual(3);
    expect(prefer(8, { memoryLimit: 0 }, 100, 200).kind).toBe('poisson');
    const small = mf.correlatedNoise({ memoryLimit: 80 });
    expect(plan(small, cyclic(8), 80).strategy.coefficients.length).toBe(3);
    expect(plan(small, sameOrder(80), 80).strategy.theta.length).toBe(2);
    const tight = mf.correlatedNoise({ strategy: 'tree', memoryLimit: 80 });
    expect(() => plan(tight, sameOrder(80), 80)).toThrow(/memoryLimit of 80/);
  });

  it('regenerates a dense strategy that does not fit, and says so', () => {
    const warnings = [];
    const plugin = mf.correlatedNoise({ strategy: 'dense', memoryLimit: 80 });
    const { stages } = plan(plugin, sameOrder(8), 8, { warn: (text) => warnings.push(text) });
    expect(warnings.join()).toMatch(/drawn again from keys/);
    expect(stages.save().regenerate).toBe(true);
  });

  it.each([poisson, { kind: 'fixed-size' }, { kind: 'custom', name: 'windows' }])(
    'leaves %o to the core, with independent noise',
    (law) => {
      const { stages, analyse } = plan(mf.correlatedNoise(), law, 20);
      expect(stages.noise.law).toEqual({ kind: 'independent-gaussian' });
      expect(stages.notes.join()).toMatch(/chose independent noise/);
      expect(analyse(1)).toBeUndefined();
    },
  );

  it('says what it chose, and how much it gains', () => {
    const { stages, strategy } = plan(mf.correlatedNoise(), sameOrder(16), 16);
    expectClose(mf.strategyLoss(strategy), 45.665356813, { relative: 1e-5 });
    // √(45.67 / 136), against the identity's n(n + 1)/2.
    expect(stages.notes.join()).toMatch(/matrix with 16 bands.*0\.58 times/);
  });

  it.each([
    [{ strategy: 'best' }, /strategy must be/],
    [{ bands: 4 }, /only with strategy: 'banded'/],
    [{ strategy: 'blt', buffers: 0 }, /buffers/],
    [{ memoryLimit: -1 }, /memoryLimit/],
    [{ band: 4 }, /no option "band"/],
  ])('refuses bad options %#', (options, reason) => {
    expect(() => mf.correlatedNoise(options)).toThrow(reason);
  });
});

describe('ballsInBinsAccounting', () => {
  const budget = { epsilon: 1, delta: 3e-3 };
  const start = (options) => plan(mf.ballsInBinsAccounting(options), bins(8), 16, { budget });

  it('orders the noise: simulation, then the deterministic bounds, then no amplification', async () => {
    const { stages, analyse } = start({ monteCarlo: true });
    const noiseFor = (mechanism, accountant) =>
      calibrateNoise({ mechanism, accountant, ...budget });
    const proposed = noiseFor(analyse, stages.accountant);
    const deterministic = noiseFor(analyse, accountant);
    const plain = noiseFor((z) => ({
      adjacency: 'add-remove',
      event: { kind: 'gaussian', noiseMultiplier: z / Math.SQRT2 },
    }));
    expect(proposed).toBeLessThan(0.97 * deterministic);
    expect(deterministic).toBeLessThan(0.9 * plain);
    const identity = mf.toeplitzStrategy({ steps: 16, coefficients: [1] });
    const truth = estimatorOf(mixtureOf(identity, 8, 16), createRandom(9).normals(8 * 20_000));
    expect(truth(proposed)(1)).toBeLessThan(budget.delta / 1.5);

    await stages.verify(analyse(proposed));
    expect(stages.notes.join()).toMatch(/verified by simulation/);
    const reported = (mechanism, delta = budget.delta) =>
      stages.accountant.epsilon(mechanism, delta);
    expect(reported(analyse(proposed))).toBeLessThanOrEqual(1);
    // What was not verified gets no credit.
    const other = analyse(0.99 * proposed);
    expect(reported(other)).toBe(accountant.epsilon(other, budget.delta));
    expect(reported(analyse(proposed), 1e-3)).toBe(accountant.epsilon(analyse(proposed), 1e-3));
    const { event } = analyse(proposed);
    const twice = { ...other, event: { kind: 'composed', events: [event, event] } };
    expect(reported(twice)).toBe(accountant.epsilon(twice, budget.delta));
  });

  it('gives a resumed run what was verified, and no estimate', async () => {
    const [first, resumed] = [start({ monteCarlo: true }), start({ monteCarlo: true })];
    const { analyse } = first;
    await first.stages.verify(analyse(2));
    // A resumed run is not verified again.
    resumed.stages.restore?.(JSON.parse(JSON.stringify(first.stages.save?.() ?? {})));
    const reported = ({ stages }, mechanism) => stages.accountant.epsilon(mechanism, budget.delta);
    for (const mechanism of [analyse(2), analyse(2, 8), analyse(1.9)]) {
      expect(reported(resumed, mechanism)).toBe(reported(first, mechanism));
    }
    expect(reported(resumed, analyse(2))).toBeLessThan(accountant.epsilon(analyse(2), 3e-3));
    expect(resumed.stages.notes).toEqual([expect.stringMatching(/verified by simulation/)]);
  });

  it('gives no credit after a cancelled verification', async () => {
    const { stages, analyse } = start({ monteCarlo: true });
    await expect(stages.verify(analyse(2), AbortSignal.abort())).rejects.toThrow(/abort/);
    expect(stages.accountant.epsilon(analyse(2), 3e-3)).toBe(accountant.epsilon(analyse(2), 3e-3));
  });

  it('refuses other samplers, and a verification that would never end', () => {
    expect(() => plan(mf.ballsInBinsAccounting(), poisson, 8)).toThrow(/ballsInBins sampler/);
    const tiny = { budget: { delta: 1e-12 } };
    const plugin = mf.ballsInBinsAccounting({ monteCarlo: true });
    expect(() => plan(plugin, bins(100), 100, tiny)).toThrow(/too much work/);
  });
});

describe('the contract suites', () => {
  const binSampler = {
    name: 'binSampler',
    slots: ['sampler'],
    sampler({ dataSize, random }) {
      const binOf = range(dataSize).map(() => random.integer(4));
      const draw = (step) => ({ rows: range(dataSize).filter((row) => binOf[row] === step % 4) });
      return { law: bins(4), divisor: 16, stepsPerEpoch: 4, unit: 'one row', notes: [], draw };
    },
  };
  const inOrder = {
    name: 'inOrder',
    slots: ['sampler'],
    sampler: () => ({
      ...{ law: sameOrder(8), divisor: 8, stepsPerEpoch: 8, unit: 'one row', notes: [] },
      draw: (step) => ({ rows: range(8).map((i) => 8 * (step % 8) + i) }),
    }),
  };
  const suites = ['noise', 'replay', 'state', 'memory'];

  it('pass with the default sampler', () => checkContract(mf.correlatedNoise(), { suites }));
  it.each([
    { strategy: 'blt' },
    { strategy: 'banded' },
    { strategy: 'tree' },
    { strategy: 'dense', memoryLimit: 0 },
  ])('pass for %o', (options) => checkContract([inOrder, mf.correlatedNoise(options)], { suites }));
  it('pass for ballsInBinsAccounting', () =>
    checkContract([binSampler, mf.ballsInBinsAccounting()], { suites }));
});
