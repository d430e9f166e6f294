import { logGamma } from '@privgrad/accounting/numerics';
import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { quantileHead, studentTHead } from '../src';
import { samplePaths } from '../src/forecaster/rollout';
import { prepareModel } from '../src/forecaster/settings';
import { decomposition } from '../src/models/d-linear';
import { stepperOf } from '../src/models/deep-ar';
import { DECILES } from '../src/models/heads';
import { cutWindow } from '../src/windows/cut';
import { inputsOf, scaleWindow } from '../src/windows/features';
import scipy from './fixtures/student-t.json';
import { mean, range, wavyPanel } from './helpers';

const lossOf = (head, value, outputs, observed = 1) =>
  head.loss(tf.tensor([[[value, observed]]]), tf.tensor([[outputs]])).dataSync()[0];
const softplus = (x) => Math.log1p(Math.exp(x));

/** The head's quantile for outputs that mean location 0, scale 1 and these degrees of freedom. */
function studentQuantile(level, df) {
  const unsoftplus = (y) => (y > 30 ? y : Math.log(Math.expm1(y)));
  const outputs = [0, unsoftplus(0.999) - Math.log(Math.E - 1), unsoftplus(df - 2) - 2];
  return studentTHead.quantiles(outputs, [level])[0];
}

describe('heads', () => {
  const outputs = [0.3, -0.4, 0.1, 0, 0.2, 0, 0, -0.1, 0, 0, 0.3];

  it.each([
    [0.975, 2, 4.302653],
    [0.9, 5, 1.475884],
    [0.01, 10, -2.763769],
    [0.9995, 3, 12.923979],
    [0.975, 1000, 1.962339],
    [0.001, 5e8, -3.090232],
  ])('has the tabulated Student-t quantile at %f with %i degrees', (level, df, value) => {
    expect(studentQuantile(level, df)).toBeCloseTo(value, 5);
  });

  it("has SciPy's Student-t quantiles to eight digits, in the far tails too", () => {
    for (const [level, df, value] of scipy.cases) {
      const error = Math.abs(studentQuantile(level, df) / value - 1);
      expect(error, `at ${level} with ${df} degrees`).toBeLessThan(1e-8);
    }
  });

  it.each([-8, 0, 30])('trains on the Student-t log-likelihood (raw degrees %i)', (raw) => {
    const [scale, df] = [0.001 + softplus(-0.4 + Math.log(Math.E - 1)), 2 + softplus(raw + 2)];
    const peak =
      logGamma((df + 1) / 2) - logGamma(df / 2) - Math.log(scale * Math.sqrt(df * Math.PI));
    const density = peak - ((df + 1) / 2) * Math.log1p((1.7 / scale) ** 2 / df);
    expect(lossOf(studentTHead, 2, [0.3, -0.4, raw])).toBeCloseTo(-density, 4);
  });

  it('trains on the pinball loss of the very deciles that it predicts', () => {
    const losses = quantileHead
      .quantiles(outputs, DECILES)
      .map((q, i) => 2 * Math.max(DECILES[i] * (0.5 - q), (DECILES[i] - 1) * (0.5 - q)));
    expect(lossOf(quantileHead, 0.5, outputs)).toBeCloseTo(mean(losses), 6);
  });

  it('never lets quantiles cross', () => {
    const values = quantileHead.quantiles(
      [0, -9, 5, -5, 3, 0, 1, -2, 4, 0, -7],
      [0.01, 0.15, 0.5, 0.85, 0.99],
    );
    expect(values).toEqual(values.toSorted((a, b) => a - b));
  });

  it.each([quantileHead, studentTHead])(
    'samples from its own quantiles, and skips gaps',
    (head) => {
      const [random, own, levels] = [
        createRandom(0),
        outputs.slice(0, head.size),
        [0.02, 0.3, 0.9],
      ];
      const draws = range(20_000).map(() => head.sample(own, random));
      head.quantiles(own, levels).forEach((q, i) => {
        const error = Math.sqrt((levels[i] * (1 - levels[i])) / draws.length);
        expect(Math.abs(mean(draws.map((x) => Number(x < q))) - levels[i])).toBeLessThan(4 * error);
      });
      expect(lossOf(head, 3, own, 0)).toBe(0);
    },
  );
});

it('splits a context into its moving average and the remainder', () => {
  const parts = tf.matMul([[3, 0, 6, 9]], decomposition(4, 3)).dataSync();
  [2, 3, 5, 8, 1, -3, 1, 1].forEach((value, i) => expect(parts[i]).toBeCloseTo(value, 5));
});

it('rolls DeepAR out as the trained graph would on the sampled path', async () => {
  const [panel, random] = [wavyPanel([20, 23]), createRandom(0)];
  const options = {
    horizon: 5,
    season: 4,
    model: 'deepAR',
    head: 'studentT',
    size: { width: 3, depth: 2 },
  };
  const { settings, model } = prepareModel(options, panel, random);
  model.setWeights(model.getWeights().map((w) => tf.mul(random.gaussian(w.shape), 0.4)));
  const spec = settings.windows;
  const windows = panel.series.map((s) => scaleWindow(spec, cutWindow(spec, s, 1, s.length)));
  const head = { size: 3, sample: (outputs) => outputs[0] };
  const before = tf.memory().numTensors;
  const paths = (
    await samplePaths({ spec, head, paths: 2, stepper: stepperOf(model) }, windows)
  ).flat();
  expect(tf.memory().numTensors).toBe(before);
  const forced = model.predict(inputsOf(spec, paths)).arraySync();
  paths.forEach(({ scaled }, row) => {
    scaled.slice(-5).forEach((value, t) => expect(value).toBeCloseTo(forced[row][t][0], 5));
  });
  expect(paths[0].scaled.at(-1)).not.toBeCloseTo(paths[2].scaled.at(-1), 3);
});
