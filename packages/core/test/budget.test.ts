import { epsilonFor, pldAccountant, rdpAccountant } from '@privgrad/accounting';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BudgetError, createLedger } from '../src';
import { standardAnalysis } from '../src/plan/analysis';
import { formatEpsilon } from '../src/report/statement';
import { linearTrainer, plugin, scripted, standInClip } from './helpers';

const X = [[1, 2]];
const delta = 1e-5;
const plugins = [scripted([[0]]), standInClip];
const after = (steps, noiseMultiplier = 1) =>
  epsilonFor({ noiseMultiplier, samplingRate: 0.1, steps, delta });
const gaussian = (noiseMultiplier) => ({
  label: 'a count',
  mechanism: { adjacency: 'add-remove', event: { kind: 'gaussian', noiseMultiplier } },
});
const calibrated = (epsilon, options) =>
  linearTrainer(2, { plugins, budget: { epsilon, delta }, noiseMultiplier: undefined, ...options });

describe('the budget', () => {
  it('is spent, and not passed, by calibrated noise', async () => {
    const report = await calibrated(2).trainer.fit(X);
    expect(report.epsilon).toBeLessThanOrEqual(2);
    expect(report.epsilon).toBeGreaterThan(1.99);
    expect(report.epsilon).toBe(after(4, report.noiseMultiplier));
  });

  it('stops a run before the step that would pass it', async () => {
    const { trainer } = linearTrainer(2, { plugins, budget: { epsilon: 3, delta }, steps: 100 });
    const { steps, status, epsilon } = await trainer.fit(X);
    expect(status).toBe('budget');
    expect(epsilon).toBeLessThanOrEqual(3);
    expect(after(steps + 1)).toBeGreaterThan(3);
    await expect(trainer.fit(X)).rejects.toThrow(BudgetError);
  });

  it('leaves the weights alone once it is spent', async () => {
    const { trainer, w } = calibrated(2);
    await trainer.fit(X);
    const before = w.arraySync();
    await expect(trainer.fit(X)).rejects.toThrow(/Not one step fits/);
    expect(w.arraySync()).toEqual(before);
  });

  it('counts a second fit, which gets new noise even from the same seed', async () => {
    const { trainer, w } = linearTrainer(2, { plugins: [scripted([[]]), standInClip] });
    await trainer.fit(X);
    const [first] = w.arraySync();
    expect((await trainer.fit(X)).epsilon).toBeCloseTo(after(8), 3);
    expect(w.arraySync()[0]).not.toBeCloseTo(2 * first, 3);
  });

  it('is shared with one-off releases', async () => {
    const ledger = createLedger();
    ledger.spend(gaussian(4));
    const shared = await calibrated(2, { ledger }).trainer.fit(X);
    const segments = [
      { noiseMultiplier: 4, samplingRate: 1, steps: 1 },
      { noiseMultiplier: shared.noiseMultiplier, samplingRate: 0.1, steps: 4 },
    ];
    expect(epsilonFor({ segments, delta })).toBeCloseTo(2, 1.5);
    expect(shared.epsilon).toBeLessThanOrEqual(2);
    expect(shared.statement).toContain('other entries: a count');
  });

  it('cannot be taken by two runs at once, and comes back if unspent', async () => {
    const ledger = createLedger();
    const starts = await Promise.allSettled(
      [1, 2].map(() => calibrated(2, { ledger }).trainer.start(X)),
    );
    expect(starts.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    starts[0].value.end();
    expect((await calibrated(2, { ledger }).trainer.fit(X)).steps).toBe(4);
  });

  it('of a ledger binds whatever a trainer is told', async () => {
    const ledger = createLedger({ budget: { epsilon: 1, delta } });
    expect(() => ledger.spend(gaussian(1))).toThrow(BudgetError);
    expect(ledger.entries()).toEqual([]);
    expect((await calibrated(8, { ledger }).trainer.fit(X)).epsilon).toBeLessThanOrEqual(1);
  });

  it('is infinite without noise, in JSON too', async () => {
    const report = await linearTrainer(2, { plugins, noiseMultiplier: 0 }).trainer.fit(X);
    expect(report.epsilon).toBe(Infinity);
    expect(Number(JSON.parse(JSON.stringify(report)).epsilon)).toBe(Infinity);
    expect(report.statement).toContain('NOT private');
  });

  it('is accounted by the accountant that the user gives', async () => {
    const accountant = rdpAccountant();
    const report = await linearTrainer(2, { plugins, accountant }).trainer.fit(X);
    expect(report.epsilon).toBe(accountant.epsilon(report.entries[0].mechanism, delta));
    expect(report.epsilon).toBeGreaterThan(after(4));
  });

  it('is never shown rounded down', () => {
    fc.assert(
      fc.property(fc.double({ min: 1e-6, max: 1e6, noNaN: true }), (epsilon) => {
        const shown = Number(formatEpsilon(epsilon));
        return shown >= epsilon && shown <= 1.0011 * epsilon;
      }),
    );
  });
});

describe('a noise schedule', () => {
  const scheduled = (noiseSchedule) => [...plugins, plugin('schedule', { noiseSchedule })];

  it('is accounted step by step', async () => {
    const factor = (step) => (step < 3 ? 2 : 1);
    const report = await linearTrainer(2, { plugins: scheduled({ factor }) }).trainer.fit(X);
    const segments = [
      { noiseMultiplier: 2, samplingRate: 0.1, steps: 3 },
      { noiseMultiplier: 1, samplingRate: 0.1, steps: 1 },
    ];
    expect(report.epsilon).toBe(epsilonFor({ segments, delta }));
  });

  it('may not leave its plan unless it says so', async () => {
    let factor = 1;
    const { trainer } = linearTrainer(2, { plugins: scheduled({ factor: () => factor }) });
    const callbacks = { onBatchEnd: () => (factor = 0.1) };
    await expect(trainer.fit(X, undefined, { callbacks })).rejects.toThrow(/adaptive/);
    expect(trainer.ledger.epsilon(delta)).toBe(after(1));
  });

  it('that adapts is stopped by a filter and charged the whole budget', async () => {
    let factor = 1;
    const adaptive = scheduled({ factor: () => factor, adaptive: true });
    const { trainer } = calibrated(3, { plugins: adaptive, steps: 50 });
    const report = await trainer.fit(X, undefined, {
      callbacks: { onBatchEnd: () => (factor *= 0.9) },
    });
    expect(report.status).toBe('budget');
    expect(report.steps).toBeLessThan(20);
    expect(report.epsilon).toBeLessThanOrEqual(3);
    expect(report.epsilon).toBeGreaterThan(2.99);
  });
});

describe('sampling with one turn in each cycle', () => {
  it('costs one Gaussian for each started cycle, at its least noise', () => {
    const segment = fc.record({
      noiseMultiplier: fc.constantFrom(1, 2, 3, 5),
      steps: fc.integer({ min: 1, max: 12 }),
    });
    const property = fc.property(
      fc.array(segment, { minLength: 1 }),
      fc.integer({ min: 1, max: 7 }),
      (segments, length) => {
        const sigmas = segments.flatMap(({ noiseMultiplier, steps }) =>
          Array(steps).fill(noiseMultiplier),
        );
        let precision = 0;
        for (let i = 0; i < sigmas.length; i += length)
          precision += Math.min(...sigmas.slice(i, i + length)) ** -2;
        const mechanism = standardAnalysis.analyse({
          sampling: { kind: 'epochs', stepsPerEpoch: length, sameOrder: false },
          bound: { kind: 'certain' },
          noise: { kind: 'independent-gaussian' },
          segments,
        });
        const expected = pldAccountant().epsilon(gaussian(precision ** -0.5).mechanism, delta);
        expect(pldAccountant().epsilon(mechanism, delta) / expected).toBeCloseTo(1, 3);
      },
    );
    fc.assert(property, { numRuns: 40 });
  });
});
