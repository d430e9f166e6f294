import { noiseMultiplierFor } from '@privgrad/accounting';
import { createLedger, createRandom } from '@privgrad/core';
import { registerNativeBackend } from '@privgrad/kernels';
import * as mf from '@privgrad/matrix-mf';
import { ballsInBins, poisson, shuffle } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { describe, expect, it } from 'vitest';

const native = await (async () => {
  try {
    registerNativeBackend();
    return await tf.setBackend('privgrad');
  } catch {
    return false;
  }
})();

/** Inputs are zero, so gradients are too, and the weights end as the sum of the noise alone. */
async function fitNoise(options, size = 4000) {
  const dense = { units: size, inputShape: [1], useBias: false, kernelInitializer: 'zeros' };
  const model = tf.sequential({ layers: [tf.layers.dense(dense)] });
  model.compile({ optimizer: tf.train.sgd(1), loss: 'meanSquaredError' });
  const settings = { delta: 1e-3, clipNorm: 0.5, seed: 1, progress: false, ...options };
  const report = await fitPrivate(model, tf.zeros([64, 1]), tf.zeros([64, size]), settings);
  return { report, deviation: tf.norm(model.getWeights()[0]).dataSync()[0] / Math.sqrt(size) };
}

describe('correlatedNoise through fitPrivate', () => {
  it('adds the noise of the strategy that it is charged for', async () => {
    const strategy = mf.toeplitzStrategy({ steps: 4, coefficients: [2, 1] });
    const plugins = [shuffle({ batchSize: 32, once: true }), mf.correlatedNoise({ strategy })];
    const { report, deviation } = await fitNoise({ epsilon: 2, epochs: 2, plugins });
    // Steps 0 and 2 move CG by √10, and the last row of A·C⁻¹ is (5/16, 3/8, 1/4, 1/2).
    const single = noiseMultiplierFor({ epsilon: 2, delta: 1e-3, samplingRate: 1, steps: 1 });
    const wanted = (single * Math.sqrt(10) * Math.hypot(5 / 16, 3 / 8, 1 / 4, 1 / 2) * 0.5) / 32;
    expect(deviation / wanted).toBeCloseTo(1, 1);
    expect(report.epsilon).toBeLessThanOrEqual(2);
    expect(report.statement).toMatch(/zero-out.*Toeplitz strategy with 2 bands/s);
  });

  it('leaves less noise in the weights than DP-SGD at the same ε, and says what it chose', async () => {
    const settings = { epsilon: 8, epochs: 2, batchSize: 4 };
    const plain = await fitNoise(settings);
    const { report, deviation } = await fitNoise({ ...settings, plugins: [mf.correlatedNoise()] });
    expect(report.epsilon).toBeLessThanOrEqual(8);
    expect(deviation).toBeLessThan(0.9 * plain.deviation);
    expect(report.statement).toMatch(/correlatedNoise chose that strategy/);
  });

  it('refuses a sampler that the strategy was not built for, with nothing spent', async () => {
    const ledger = createLedger();
    const plugins = [poisson({ batchSize: 8 }), mf.correlatedNoise({ strategy: 'blt' })];
    await expect(fitNoise({ epsilon: 2, epochs: 1, ledger, plugins }, 1)).rejects.toThrow(
      /poisson/,
    );
    expect(ledger.commitments()).toEqual([]);
  });

  it('verifies by simulation before training, and composes a second run soundly', async () => {
    const ledger = createLedger();
    const plugins = [
      ballsInBins({ batchSize: 16 }),
      mf.correlatedNoise({ strategy: 'blt' }),
      mf.ballsInBinsAccounting({ monteCarlo: true }),
    ];
    const settings = { noiseMultiplier: 2, delta: 5e-3, epochs: 1, ledger, plugins };
    const { report } = await fitNoise(settings, 1);
    const [{ mechanism }] = ledger.entries();
    const stored = createLedger({ definitions: [mf.ballsInBinsDefinition] });
    stored.spend({ label: 'the same run', mechanism });
    expect(report.statement).toMatch(/verified by simulation/);
    expect(report.epsilon).toBeLessThan(stored.epsilon(5e-3));

    stored.spend({ label: 'and again', mechanism });
    expect((await fitNoise(settings, 1)).report.epsilon).toBe(stored.epsilon(5e-3));
  });
});

it.runIf(native).each(['blt', 'banded', 'tree'])(
  'streams %s on the native backend as on the stock one, and resumes across them',
  async (strategy) => {
    const variables = [{ size: 5001 }];
    const start = () =>
      mf.correlatedNoise({ strategy }).setup({
        ...{ objective: { variables }, variablesAt: () => variables, dataSize: 8, divisor: 1 },
        ...{ budget: { epsilon: 1, delta: 1e-5 }, steps: 8 },
        sampling: { kind: 'epochs', stepsPerEpoch: 8, sameOrder: true },
      });
    const step = ({ noise }, index) =>
      tf.tidy(() => {
        const key = index === 2 ? 'other' : 'w';
        const parts = [{ key, sum: tf.fill([3, 1667], 2), deviation: 0.3 + index }];
        return noise.perturb(parts, 0.25, { index }, createRandom(index))[0].flatten().arraySync();
      });
    async function run(backends) {
      const before = tf.memory().numTensors;
      const values = [];
      let stages = start();
      for (const [third, backend] of backends.entries()) {
        await tf.setBackend(backend);
        const resumed = start();
        resumed.restore(stages.save());
        stages.dispose();
        stages = resumed;
        values.push(...step(stages, 2 * third), ...step(stages, 2 * third + 1));
      }
      stages.dispose();
      expect(tf.memory().numTensors).toBe(before);
      return values;
    }
    const stock = await run(['cpu', 'cpu', 'cpu', 'cpu']);
    const mixed = await run(['privgrad', 'privgrad', 'cpu', 'privgrad']);
    expect(stock.reduce((most, x, i) => Math.max(most, Math.abs(x - mixed[i])), 0)).toBeLessThan(
      1e-3,
    );
  },
);
