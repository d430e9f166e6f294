import { checkContract } from '@privgrad/core/testing';
import { createPanel, panelWindows, quantileHead, windowSampler } from '@privgrad/forecasting';
import { ballsInBinsAccounting, correlatedNoise } from '@privgrad/matrix-mf';
import { ballsInBins, cyclicPoisson, inOrder } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';

const batchSize = 32;
const options = { steps: 4, suites: ['analysis'] };

it.each([
  ['BLT noise in a fixed order', [inOrder({ batchSize }), correlatedNoise({ strategy: 'blt' })]],
  [
    'banded noise with cyclic sampling',
    [
      cyclicPoisson({ batchSize: 16, groups: 2 }),
      correlatedNoise({ strategy: 'banded', bands: 2 }),
    ],
  ],
  ['balls in bins', [ballsInBins({ batchSize }), ballsInBinsAccounting()]],
])('the analysis of %s survives a simulated attack', (_name, plugins) =>
  expect(checkContract(plugins, options)).resolves.toBeUndefined(),
);

it('the suites refuse correlated noise in a fixed order that is analysed as DP-SGD', () => {
  const honest = correlatedNoise({ strategy: 'blt' });
  const analyse = ({ segments: [{ noiseMultiplier, steps }] }) => ({
    adjacency: 'add-remove',
    event: {
      kind: 'repeated',
      count: steps,
      event: { kind: 'poisson', samplingRate: 0.5, event: { kind: 'gaussian', noiseMultiplier } },
    },
  });
  const setup = (context) => ({ ...honest.setup(context), analysis: { analyse } });
  return expect(
    checkContract([inOrder({ batchSize }), { ...honest, setup }], options),
  ).rejects.toThrow('less private than its analysis says');
});

it('the suites allow for noise on the windows, which hides a replaced value', () => {
  const model = tf.sequential({
    layers: [
      tf.layers.flatten({ inputShape: [3, 1] }),
      tf.layers.dense({ units: 2 * quantileHead.size }),
      tf.layers.reshape({ targetShape: [2, quantileHead.size] }),
    ],
  });
  const series = Array.from({ length: 6 }, (_, i) =>
    Array.from({ length: 8 }, (_, t) => 2 + Math.sin(i + t)),
  );
  const data = panelWindows(createPanel(series), { horizon: 2, contextLength: 3 });
  const noise = { maxChange: 1, context: 50, label: 50 };
  return expect(
    checkContract(windowSampler({ unit: 'event', batchSize: 6, noise }), {
      ...options,
      model,
      data,
      loss: quantileHead.loss,
    }),
  ).resolves.toBeUndefined();
});
