import { epsilonFor, pldAccountant } from '@privgrad/accounting';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  forecastingDefinitions,
  forecastingEpsilon,
  forecastingNoiseMultiplier,
  optimisticDiagnostic,
} from '../src';
import { eventOf, exposure, mechanismOf } from '../src/privacy/analysis';
import { planOf } from '../src/privacy/calculator';
import { ratesOf } from '../src/privacy/design';
import { manyWindows, oneWindow } from '../src/privacy/events';
import cases from './fixtures/epsilons.json';
import { range, samplerFor, wavyPanel } from './helpers';

const designOf = (run) => planOf(run, 'noiseMultiplier').design;
const profileOf = ({ name, parameters }) =>
  forecastingDefinitions.find((d) => d.name === name).profile(parameters, 'replace-one').remove;
const base = cases.find(({ id }) => id === 'wor-wr').inputs;
const choose = (n, k) => range(k).reduce((c, i) => (c * (n - i)) / (i + 1), 1);
const binomial = (n, p) => range(n + 1).map((k) => choose(n, k) * p ** k * (1 - p) ** (n - k));

describe.each(cases)('reference case $id (Theorem $theorem)', (reference) => {
  const { inputs, derived, epsilon, singleCompositionDelta } = reference;

  it('gives its ε', () => {
    const result = forecastingEpsilon(inputs);
    expect(result).toBeGreaterThanOrEqual(epsilon - 0.001);
    expect(result).toBeLessThanOrEqual(1.005 * epsilon + 0.001);
  });

  it('gives its counts and the δ of one composition', () => {
    const design = designOf(inputs);
    const { affectedWindows: affected, seriesPerBatch, stepsPerEpoch } = derived;
    expect(ratesOf(design)).toMatchObject({ affected, seriesPerBatch, stepsPerEpoch });
    const profile = profileOf(eventOf(design, inputs.noiseMultiplier));
    for (const [at, delta] of Object.entries(singleCompositionDelta)) {
      expect(Math.abs(profile(Number(at)) / delta - 1)).toBeLessThan(1e-5);
    }
  });
});

describe('window counts', () => {
  const subsets = (items, size) =>
    size === 0
      ? [[]]
      : items.flatMap((item, i) => subsets(items.slice(i + 1), size - 1).map((s) => [item, ...s]));
  const touched = (steps, length, past, horizon) =>
    range(length - horizon + 1).filter((origin) =>
      steps.some((t) => t >= origin - past && t < origin + horizon),
    ).length;

  it('counts the worked example', () => {
    expect(range(12).map((t) => touched([t], 12, 3, 2))).toEqual([
      4, 5, 5, 5, 5, 5, 5, 5, 4, 3, 2, 1,
    ]);
    const run = { ...base, seriesLength: 12, contextLength: 3, forecastLength: 2 };
    expect(ratesOf(designOf(run)).windowRate).toBe(5 / 11);
  });

  it('equals brute force for every unit', () => {
    for (let length = 1; length <= 14; length++) {
      for (const [past, horizon, w] of range(36).map((i) => [
        i % 4,
        1 + (Math.floor(i / 4) % 3),
        1 + Math.floor(i / 12),
      ])) {
        if (horizon > length) continue;
        const steps = range(length);
        const changes = {
          event: steps.map((from) => steps.slice(from, from + w)),
          user: subsets(steps, Math.min(w, length)),
          series: [steps],
        };
        for (const [unit, sets] of Object.entries(changes)) {
          const run = {
            ...base,
            seriesLength: length,
            contextLength: past,
            forecastLength: horizon,
            unit,
            w,
          };
          const most = Math.max(...sets.map((set) => touched(set, length, past, horizon)));
          expect(ratesOf(designOf(run)).affected).toBe(most);
        }
      }
    }
  });
});

describe('profiles', () => {
  it('has the worked values of one window', () => {
    const profile = profileOf(oneWindow.event({ rate: 0.1, noiseMultiplier: 1 }));
    expect(profile(0)).toBeCloseTo(0.0682689, 7);
    expect(profile(1)).toBeCloseTo(0.0196479, 7);
  });

  it('matches quadrature for many windows, and stays a number far out', () => {
    const parameters = fc.record({
      seriesRate: fc.constantFrom(0.2, 1),
      trials: fc.integer({ min: 1, max: 6 }),
      rate: fc.constantFrom(0.01, 0.3, 1),
      shift: fc.constantFrom(1, 2),
      noiseMultiplier: fc.constantFrom(0.8, 3, 20),
    });
    fc.assert(
      fc.property(parameters, fc.constantFrom(0, 0.2, 2), (p, epsilon) => {
        const weights = binomial(p.trials, p.rate);
        const density = (x) =>
          weights.reduce(
            (s, w, j) => s + w * Math.exp(-((x - (p.shift * j) / p.noiseMultiplier) ** 2) / 2),
            0,
          );
        let sum = 0;
        for (let x = 0.001; x < 25; x += 0.002)
          sum += Math.max(0, density(x) - Math.exp(epsilon) * density(-x));
        const profile = profileOf(manyWindows.event(p));
        expect(profile(epsilon)).toBeCloseTo(
          (p.seriesRate * sum * 0.002) / Math.sqrt(2 * Math.PI),
          5,
        );
        expect(profile(1e8)).toBeLessThan(1e-40);
      }),
      { numRuns: 40 },
    );
  });

  it('refuses a damaged event', () => {
    const good = { seriesRate: 1, trials: 2, rate: 0.1, shift: 1, noiseMultiplier: 1 };
    for (const key of Object.keys(good)) {
      const lacking = { ...good, [key]: undefined };
      expect(() => profileOf(manyWindows.event(lacking))).toThrow(key);
      expect(() => profileOf(manyWindows.event({ ...good, [key]: -1 }))).toThrow(key);
    }
  });
});

describe('limits and order', () => {
  it('is the plain Gaussian mechanism at twice the sensitivity when nothing is sampled', () => {
    const run = { ...base, batchSize: 320, unit: 'series', noiseMultiplier: 2, steps: 1 };
    expect(forecastingEpsilon(run)).toBeCloseTo(4.37718, 2);
    const plain = epsilonFor({ noiseMultiplier: 5, samplingRate: 1, steps: 30, delta: 1e-5 });
    expect(forecastingEpsilon({ ...run, noiseMultiplier: 10, steps: 30 })).toBeCloseTo(plain, 2);
  });

  it('agrees where theorems meet', () => {
    const epsilon = forecastingEpsilon(base);
    expect(forecastingEpsilon({ ...base, unit: 'user' })).toBe(epsilon);
    expect(forecastingEpsilon({ ...base, augmentation: { v: 1, sigmaC: 0, sigmaF: 0 } })).toBe(
      epsilon,
    );
    const full = { ...base, batchSize: 320, steps: 10 };
    expect(forecastingEpsilon(full)).toBe(
      forecastingEpsilon({ ...full, topLevel: 'deterministic' }),
    );
    expect(forecastingEpsilon({ ...base, noiseMultiplier: 0 })).toBe(Infinity);
  });

  it('gives a shuffled epoch no credit for its order, and counts a started epoch whole', () => {
    expect(forecastingEpsilon({ ...base, topLevel: 'shuffled', steps: 91 })).toBeCloseTo(12.482, 1);
  });

  it('charges each epoch at its least noise', () => {
    const design = designOf({ ...base, numSeries: 96, topLevel: 'deterministic' });
    const segment = fc.record({
      noiseMultiplier: fc.integer({ min: 1, max: 4 }),
      steps: fc.integer({ min: 1, max: 8 }),
    });
    fc.assert(
      fc.property(fc.array(segment, { minLength: 1, maxLength: 6 }), (segments) => {
        const steps = segments.flatMap((s) => Array(s.steps).fill(s.noiseMultiplier));
        const { event } = mechanismOf(design, segments);
        const charged = (event.events ?? [event]).flatMap((e) =>
          Array(e.count).fill(e.event.parameters.noiseMultiplier),
        );
        expect(charged).toEqual(
          range(Math.ceil(steps.length / 3)).map((e) => Math.min(...steps.slice(3 * e, 3 * e + 3))),
        );
      }),
    );
  });

  it('accounts with the shortest series', () => {
    expect(forecastingEpsilon({ ...base, seriesLength: [900, 503, 2000] })).toBe(
      forecastingEpsilon(base),
    );
  });

  it('calibrates to just below the target', () => {
    for (const bottomLevel of ['withReplacement', 'poisson']) {
      const run = { ...base, bottomLevel, noiseMultiplier: undefined };
      const noiseMultiplier = forecastingNoiseMultiplier({ ...run, epsilon: 1 });
      const epsilon = forecastingEpsilon({ ...run, noiseMultiplier });
      expect(epsilon).toBeLessThanOrEqual(1);
      expect(epsilon).toBeGreaterThan(0.995);
    }
  });

  it('gives lower bounds only as diagnostics', () => {
    const { inputs, lowerBoundPairEpsilon } = cases.find(({ id }) => id === 'wor-wr-lambda4');
    expect(optimisticDiagnostic(inputs)).toEqual({
      kind: 'not-a-guarantee',
      optimisticEpsilon: expect.closeTo(lowerBoundPairEpsilon, 2),
    });
    expect(optimisticDiagnostic(base).optimisticEpsilon).toBe(forecastingEpsilon(base));
    for (const run of [
      { ...base, bottomLevel: 'poisson' },
      { ...inputs, topLevel: 'deterministic' },
    ]) {
      expect(optimisticDiagnostic(run).optimisticEpsilon).toBeLessThan(forecastingEpsilon(run));
    }
    const event = { kind: 'custom', name: 'forecasting/optimistic', parameters: {} };
    const accountant = pldAccountant({ definitions: forecastingDefinitions });
    expect(accountant.refusal({ adjacency: 'replace-one', event })).toMatch('does not know');
  });
});

describe('noise on windows', () => {
  const noisy = (sigmaC, sigmaF, changes = {}) =>
    exposure(designOf({ ...base, augmentation: { v: 3, sigmaC, sigmaF }, ...changes }));

  it('scales the rate by a total variation distance', () => {
    expect(noisy(1, 1) / 0.1).toBeCloseTo(0.382925, 6);
    expect(noisy(5, 5) / 0.1).toBeCloseTo(0.079656, 6);
    expect(noisy(2, 2, { channels: 3 }) / 0.1).toBeCloseTo(0.334994, 6);
  });

  it('credits only the lesser noise to a unit of several steps', () => {
    expect(noisy(2, 5, { w: 3 })).toBe(noisy(2, 2, { w: 3 }));
    expect(noisy(0, 5, { w: 3 })).toBe(50 / 480);
  });

  it('covers every step of a short series', () => {
    const distance = { 0: 1, 1: 0.382924, 5: 0.079655 };
    const [size, sigma] = [fc.integer({ min: 1, max: 9 }), fc.constantFrom(0, 1, 5)];
    const examples = [[8, 4, 9, 0, 5]];
    fc.assert(
      fc.property(size, size, size, sigma, sigma, (past, horizon, windows, sigmaC, sigmaF) => {
        const seriesLength = windows + horizon - 1;
        const rate = noisy(sigmaC, sigmaF, {
          seriesLength,
          contextLength: past,
          forecastLength: horizon,
        });
        for (const t of range(seriesLength)) {
          const inContext = range(windows).filter((o) => t >= o - past && t < o).length;
          const inTarget = range(windows).filter((o) => t >= o && t < o + horizon).length;
          expect(rate).toBeGreaterThanOrEqual(
            (inContext * distance[sigmaC] + inTarget * distance[sigmaF]) / windows,
          );
        }
      }),
      { examples },
    );
  });

  it.each([{ topLevel: 'shuffled' }, { bottomLevel: 'poisson' }, { subsequencesPerSeries: 2 }])(
    'is refused with %o',
    (changes) => expect(() => noisy(1, 1, changes)).toThrow('only with the default sampling'),
  );
});

describe('refusals', () => {
  it('analyses nothing but certain bounds and independent noise', () => {
    const { analyse } = samplerFor(wavyPanel([9, 9]), { horizon: 2 }, { batchSize: 1 });
    const [segments, other] = [[{ noiseMultiplier: 1, steps: 3 }], { kind: 'custom', name: 'x' }];
    expect(analyse(segments).adjacency).toBe('replace-one');
    for (const law of ['sampling', 'bound', 'noise'])
      expect(analyse(segments, { [law]: other })).toBeUndefined();
  });

  it.each([
    [{ seriesLength: 23 }, 'seriesLength'],
    [{ seriesLength: [] }, 'seriesLength'],
    [{ batchSize: 321 }, 'at most 320'],
    [{ unit: undefined }, 'unit must be one of'],
    [{ w: 0 }, 'w must'],
    [{ epochs: 1 }, 'either steps or epochs'],
    [{ sigma: 1 }, 'no option "sigma"'],
    [{ noiseMultiplier: NaN }, 'noiseMultiplier'],
    [{ topLevel: 'poisson' }, 'topLevel'],
  ])('names the fault in %o', (changes, message) => {
    expect(() => forecastingEpsilon({ ...base, ...changes })).toThrow(message);
  });
});
