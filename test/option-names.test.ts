// Each quantity has one name in every package, and its earlier names still work.
import { maxBatchSize } from '@privgrad/accounting';
import { forecastingEpsilon } from '@privgrad/forecasting';
import { ballsInBinsEpsilon, estimateBallsInBinsDelta } from '@privgrad/matrix-mf';
import { poisson } from '@privgrad/samplers';
import { expect, it } from 'vitest';

const BINS = { coefficients: [1, 0.5], bins: 2, epochs: 1 };
const PANEL = { numSeries: 20, seriesLength: 50, contextLength: 4, batchSize: 4, unit: 'event' };
const forecast = (options) =>
  forecastingEpsilon({ ...PANEL, steps: 1, delta: 1e-5, noiseMultiplier: 3, ...options });

function sampler(options) {
  const plugin = poisson({ ...options, batchSize: 4 });
  const { law, hidesCount } = plugin.sampler({ dataSize: 100 });
  return JSON.stringify([plugin.settings, law, hidesCount]);
}

it.each([
  ['samplingRate', 'rate', [0.25, 0.5], sampler],
  ['noiseMultiplier', 'sigma', [3, 4], (o) => ballsInBinsEpsilon({ ...BINS, delta: 1e-5, ...o })],
  [
    'noiseMultiplier',
    'sigma',
    [1, 2],
    (o) => estimateBallsInBinsDelta({ ...BINS, epsilon: 0.5, samples: 200, seed: 1, ...o }),
  ],
  ['horizon', 'forecastLength', [2, 9], forecast],
  ['windowsPerSeries', 'subsequencesPerSeries', [2, 1], (o) => forecast({ horizon: 2, ...o })],
  [
    'batchSize',
    'expectedBatchSize',
    [10, 20],
    (o) => maxBatchSize({ datasetSize: 1000, steps: 5, epsilon: 1, delta: 1e-5, ...o }),
  ],
])('%s may be given as %s (%#)', async (name, alias, [value, other], call) => {
  const result = await call({ [alias]: value });
  expect(await call({ [name]: value })).toEqual(result);
  expect(await call({ [name]: value, [alias]: value })).toEqual(result);
  expect(await call({ [name]: other })).not.toEqual(result);
  await expect(async () => call({ [name]: value, [alias]: other })).rejects.toThrow(
    `${alias} is another name for ${name}`,
  );
});

it('keeps the settings of poisson, to which checkpoints are tied', () => {
  const { settings } = poisson({ samplingRate: 0.25, batchSize: 4 });
  expect(JSON.stringify(settings)).toBe('{"rate":0.25,"batchSize":4}');
});

it("refuses noiseMultiplier where a run's figure would give too small an ε", () => {
  const short = { ...BINS, coefficients: [0.5], delta: 1e-5 };
  expect(() => ballsInBinsEpsilon({ ...short, noiseMultiplier: 3 })).toThrow(/ambiguous.*sigma/);
  const scaled = ballsInBinsEpsilon({ ...short, coefficients: [1], noiseMultiplier: 6 });
  expect(ballsInBinsEpsilon({ ...short, sigma: 3 })).toBeCloseTo(scaled, 6);
});
