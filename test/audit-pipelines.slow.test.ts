import { auditPipeline } from '@privgrad/audit';
import { adaSig, flatClip, groupClip, jlClip, lipDp, quantileClip } from '@privgrad/clipping';
import { createLedger, createRandom } from '@privgrad/core';
import { discreteNoise } from '@privgrad/discrete-noise';
import { createPanel, panelWindows, windowSampler } from '@privgrad/forecasting';
import { correlatedNoise } from '@privgrad/matrix-mf';
import * as optimizers from '@privgrad/optimizers';
import * as samplers from '@privgrad/samplers';
import { privateMetrics } from '@privgrad/tuning';
import * as tf from '@tensorflow/tfjs';
import { useBestBackend } from 'privgrad';
import { beforeAll, describe, expect, it } from 'vitest';

const [ROWS, WIDTH, batchSize] = [800, 24, 100];
const users = Array.from({ length: ROWS }, (_, row) => row % 300);
let x, y;

beforeAll(async () => {
  await useBestBackend();
  x = tf.tensor(Float32Array.from(createRandom('data').normals(ROWS * WIDTH)), [ROWS, WIDTH]);
  y = tf.cast(tf.argMax(tf.slice(x, [0, 0], [ROWS, 4]), 1), 'float32');
});

function pipelineOf(plugins, options = {}, width = WIDTH) {
  const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
  const model = tf.sequential({
    layers: [
      tf.layers.dense({ units: 64, activation: 'tanh', inputShape: [width], kernelInitializer }),
      tf.layers.dense({ units: 4, activation: 'softmax', kernelInitializer }),
    ],
  });
  const lacks = (slot) => !plugins.some(({ slots }) => slots?.includes(slot));
  return {
    model,
    loss: 'sparseCategoricalCrossentropy',
    optimizer: tf.train.sgd(0.02),
    budget: { epsilon: 1, delta: 1e-5 },
    epochs: 3,
    seed: 1,
    onWarning: () => {},
    plugins: [
      ...(lacks('sampler') ? [samplers.autoSampler({ batchSize })] : []),
      ...(lacks('clip') ? [flatClip({ clipNorm: 0.5 })] : []),
      ...plugins,
    ],
    ...options,
  };
}

const audit = (pipeline, options = {}) =>
  auditPipeline(pipeline, x, y, { canaries: 120, seed: 1, ...options });

/** Noise that declares itself independent and Gaussian, and is drawn by `add`. */
const noise = (add) => ({
  name: 'faultyNoise',
  slots: ['noise'],
  setup: (context) => ({
    noise: {
      law: { kind: 'independent-gaussian' },
      perturb: (parts, scale, _step, random) =>
        parts.map((part) => tf.mul(add(part, random, context), scale)),
    },
  }),
});

/** A plugin whose stages are changed behind the core's back. */
const tampered = (plugin, change) => ({
  ...plugin,
  setup: (context) => change(plugin.setup(context)),
});

const dividedNoise = () =>
  noise(({ sum, deviation }, random, { divisor }) => random.addGaussian(sum, deviation / divisor));
const oneSeed = () =>
  noise(({ key, sum, deviation }, _random, context) =>
    context.random.fork(key).addGaussian(sum, deviation),
  );

describe('planted bugs', () => {
  const BUGS = {
    'noise divided by the batch size': () => [dividedNoise()],
    'no clipping': () => [
      tampered(flatClip({ clipNorm: Infinity }), ({ clip }) => ({
        clip: { ...clip, sums: (step) => clip.sums(step).map((sum) => ({ ...sum, bound: 0.5 })) },
      })),
    ],
    'one seed for the noise of every step': () => [oneSeed()],
    'one seed for the noise and the batch of every step': () => {
      const poisson = samplers.poisson({ batchSize: 3 * batchSize });
      const sampler = (context) => {
        const own = poisson.sampler(context);
        return { ...own, draw: (step) => own.draw(step, context.random.fork(0)) };
      };
      return [oneSeed(), { ...poisson, sampler }];
    },
  };

  it.each(Object.keys(BUGS))('exposes %s', async (name) => {
    const result = await audit(pipelineOf(BUGS[name](), { epochs: undefined, steps: 24 }), {
      canaries: 300,
    });
    expect(result.claimedEpsilon).toBeLessThanOrEqual(1);
    expect(result.epsilonLowerBound).toBeGreaterThan(1.5);
    expect(result.refuted).toBe(true);
  });

  it('does not accuse the same noise plugin once it is mended', async () => {
    const mended = noise(({ sum, deviation }, random) => random.addGaussian(sum, deviation));
    expect((await audit(pipelineOf([mended]), { canaries: 300 })).refuted).toBe(false);
  });
});

describe("the recipes' pipelines", () => {
  const { adaDp, biasOnly, privateAdam, privateRmsProp } = optimizers;
  const PIPELINES = {
    'DP-SGD': () => [],
    adadp: () => [adaDp(), privateRmsProp({ learningRate: 0.002 })],
    adam: () => [privateAdam({ learningRate: 0.002 })],
    adasig: () => [adaSig()],
    bitfit: () => [biasOnly()],
    'bitfit in two phases': () => [biasOnly({ fullEpochs: 1 })],
    'correlated noise, BLT': () => [correlatedNoise({ strategy: 'blt' })],
    'correlated noise, banded': () => [correlatedNoise({ strategy: 'banded' })],
    dfa: () => [optimizers.dfa()],
    dynamic: () => [optimizers.dynamicDp({ clipDecay: 2, noiseDecay: 1.5 })],
    fractional: () => [optimizers.fractionalMemory({ beta: 0.9 })],
    'group-wise': () => [groupClip({ groups: 'layer', rule: 'automatic' })],
    jl: () => [jlClip({ projections: 3 })],
    'lip-dp': () => [lipDp({ inputNorm: 3, weightNorm: 1 })],
    'noise-decay': () => [
      samplers.shuffle({ batchSize }),
      optimizers.noiseDecay({ kind: 'exponential', rate: 0.05 }),
    ],
    'discrete noise': () => [discreteNoise()],
    'private metrics': () => [privateMetrics()],
    quantile: () => [quantileClip()],
    rgp: () => [optimizers.rgp({ rank: 4 })],
    shuffle: () => [samplers.shuffle({ batchSize })],
    truncated: () => [samplers.truncatedPoisson({ batchSize })],
    'fixed-size': () => [samplers.fixedSize({ batchSize })],
    'user-level': () => [samplers.perUser({ users, batchSize: 40, maxRowsPerUser: 2 })],
  };
  const OPTIONS = { 'lip-dp': { canaryWeight: 1 }, 'user-level': { units: users } };

  it.each(Object.keys(PIPELINES))('does not refute %s', async (name) => {
    const result = await audit(pipelineOf(PIPELINES[name]()), OPTIONS[name]);
    expect(result.largestPossible).toBeGreaterThan(2 * result.claimedEpsilon);
    expect(result.epsilonLowerBound).toBeLessThanOrEqual(result.claimedEpsilon);
  });

  it('does not refute pca', async () => {
    const ledger = createLedger();
    const projection = await optimizers.privatePca(x, {
      components: 12,
      noiseMultiplier: 16,
      ledger,
    });
    const pipeline = pipelineOf([], { ledger }, 12);
    const result = await auditPipeline(pipeline, tf.matMul(x, projection), y, {
      canaries: 120,
      seed: 1,
    });
    expect(result.refuted).toBe(false);
  });

  // A canary is one time step of a series, and so the four windows that hold it.
  it.each([
    ['does not refute forecasting', () => [], false],
    ['refutes forecasting with too little noise', () => [dividedNoise()], true],
  ])('%s', async (_name, extra, refuted) => {
    const random = createRandom('panel');
    const panel = createPanel(Array.from({ length: 120 }, () => ({ values: random.normals(9) })));
    const data = panelWindows(panel, { horizon: 2, contextLength: 2 });
    const units = Array.from({ length: data.size }, (_, row) =>
      row % 8 >= 3 && row % 8 < 7 ? row >> 3 : null,
    );
    const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
    const model = tf.sequential({
      layers: [
        tf.layers.dense({ units: 500, activation: 'tanh', inputShape: [2, 1], kernelInitializer }),
        tf.layers.dense({ units: 2, kernelInitializer }),
      ],
    });
    const plugins = [windowSampler({ unit: 'event', batchSize: 120 }), ...extra()];
    const pipeline = pipelineOf(plugins, { model, loss: 'meanSquaredError', epochs: 7 });
    const result = await auditPipeline(pipeline, data, undefined, {
      units,
      canaries: 120,
      seed: 1,
    });
    expect(result.refuted).toBe(refuted);
  });
});
