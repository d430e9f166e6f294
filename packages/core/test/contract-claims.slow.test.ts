import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { pldAccountant } from '@privgrad/accounting';
import { gaussianNoise } from '../src/step/gaussian-noise';
import { ContractError, checkContract } from '../src/testing';
import { standInData } from '../src/testing/stand-ins';
import { inverse, range, upperBound } from '../src/testing/statistics';
import { plugin, standInClip, standInSampler } from './helpers';

const custom = (name) => ({ kind: 'custom', name, parameters: null });
const gaussian = (noiseMultiplier) => ({ kind: 'gaussian', noiseMultiplier });
const sampled = (samplingRate, event) => ({ kind: 'poisson', samplingRate, event });

/** Accounts each step as `eventOf(σ, run)`. */
const analysisOf = (eventOf, { count = (steps) => steps, adjacency = 'add-remove' } = {}) => ({
  analyse(run) {
    const events = run.segments.map(({ noiseMultiplier, steps }) => ({
      kind: 'repeated',
      count: count(steps),
      event: eventOf(noiseMultiplier, run),
    }));
    return events.every(({ event }) => event)
      ? { adjacency, event: { kind: 'composed', events } }
      : undefined;
  },
});
const onPoisson = (eventOf, options?) =>
  analysisOf(
    (sigma, { sampling }) =>
      sampling.kind === 'poisson' ? sampled(sampling.rate, eventOf(sigma)) : undefined,
    options,
  );

/** Declares `declared(step)` and clips to `real(step)`. */
const clipTo = (declared, real, { law = undefined, ...stages } = {}) => ({
  ...standInClip,
  setup(context) {
    const { clip } = standInClip.setup(context);
    return {
      ...stages,
      clip: {
        ...clip,
        law,
        sums: (step) => clip.sums({ ...step, clipFactor: declared(step) }),
        clip: (chunk, step) => clip.clip(chunk, { ...step, clipFactor: real(step, context) }),
      },
    };
  },
});
const factor = (step) => step.clipFactor;
const doubledIf = (wrong) => clipTo(factor, (step) => step.clipFactor * (wrong(step) ? 2 : 1));

/** Counts the units, each as `weight(step)`, under a declared bound of 1. */
const counter = (weight: (step) => number = () => 1, share = {}) => ({
  sums: () => [{ name: 'count', shapes: { value: [] }, bound: 1, ...share }],
  measure: ({ units }, _seen, step) => ({ count: { value: tf.scalar(units * weight(step)) } }),
});

/** Adds `draw(…)` × deviation. `draw` gives plain numbers. */
const noiseOf = (law, draw, stages = {}) => ({
  name: 'noise',
  slots: ['noise'],
  setup: (context) => ({
    ...stages,
    noise: {
      law,
      perturb: (parts, scale, step, random) =>
        parts.map(({ sum, deviation }, part) => {
          const values = draw({ size: sum.size, part, parts, deviation, step, random, context });
          const noisy = sum.dataSync().map((value, i) => (value + deviation * values[i]) * scale);
          return tf.tensor(noisy, sum.shape);
        }),
    },
  }),
});
const normals = (times) => (at) => at.random.normals(at.size).map((value) => value * times(at));
const laplace = (random) => Math.log((1 - random.uniform()) / (1 - random.uniform()));

/** Faults of a noise stage. The last tensor of the default model has 3 of its 291 weights. */
const NOISE_FAULTS = {
  '1,000 times too small': normals(() => 1e-3),
  '3 times too small': normals(() => 1 / 3),
  'too small on the smallest tensor': normals(({ size }) => (size === 3 ? 1 / 3 : 1)),
  'too small at the last step': normals(({ step }) => (step.index === 3 ? 1 / 3 : 1)),
  'that ignores the deviation': normals(({ deviation }) => 1 / deviation),
  'that ignores the bound': normals(({ deviation, step }) => step.noiseMultiplier / deviation),
  'that takes the deviation for a variance': normals(({ deviation }) => deviation ** -0.5),
  'reused at every step': ({ context, part, size }) => context.random.fork(part).normals(size),
  'reused by a small tensor': ({ random, part, size }) =>
    random.fork(part === 3 ? 1 : part).normals(size),
  'broadcast over a small tensor': ({ random, size }) =>
    size === 3 ? Array(3).fill(random.normals(1)[0]) : random.normals(size),
  'missing from the last of an odd number of values': ({ random, size }) => [
    ...random.normals(size - (size % 2)),
    0,
  ],
};

/** A sampler of a custom law, in which row `row` joins the batch with chance `chance(row, step)`. */
const samplerOf = (chance, analysis, copies = 1) => ({
  name: 'sampler',
  slots: ['sampler'],
  sampler: (context) => ({
    ...standInSampler.sampler(context),
    law: custom('coins'),
    draw: (step, random) => ({
      rows: range(context.dataSize).flatMap((row) =>
        random.uniform() < chance(row, step) ? Array(copies).fill(row) : [],
      ),
    }),
  }),
  setup: () => ({ analysis }),
});
const atRate = (rate, options?) => analysisOf((sigma) => sampled(rate, gaussian(sigma)), options);
const inTurn = (row, step) => Number(row % 2 === step % 2);

/** Clips to the bound or, on the toss of a coin, to three times that. */
const coinClip = (eventOf) =>
  clipTo(
    factor,
    (step, { random }) => step.clipFactor * (random.fork(step.index).uniform() < 0.5 ? 3 : 1),
    { law: custom('coin'), analysis: onPoisson(eventOf) },
  );

const understating = {
  ...pldAccountant(),
  epsilon: (mechanism, delta) => pldAccountant().epsilon(mechanism, delta) / 100,
};

/** Few rows make the runs quick. */
const data = standInData().map((values) => values.slice(0, values.length / 8));

const PAST = /past its declared bound/;
const REFUTED = /less private than its analysis says/;

const BROKEN = {
  'a clip that declares the clip factor and clips to 1': ['bound', PAST, clipTo(factor, () => 1)],
  'a clip that declares 1 and follows the clip factor': [
    'bound',
    /still 1/,
    clipTo(() => 1, factor),
  ],
  'a bound that follows only factors below 1': [
    'bound',
    /clip factor 8/,
    clipTo((step) => Math.min(1, step.clipFactor), factor),
  ],
  'a bound that is wrong at the first step': ['bound', /step 0/, doubledIf((s) => s.index === 0)],
  'a bound that is wrong at a middle step': ['bound', /step 3/, doubledIf((s) => s.index === 3)],
  'a bound that is wrong at the last step': ['bound', /step 7/, doubledIf((s) => s.index === 7)],
  'a bound that is wrong from a later epoch': ['bound', /epoch 5/, doubledIf((s) => s.epoch >= 5)],
  'a bound that is wrong at a step with an empty batch': [
    'bound',
    /step 3/,
    [
      doubledIf((s) => s.index === 3),
      samplerOf((_, step) => (step === 3 ? 0 : 0.25), atRate(0.25)),
    ],
  ],
  'a measure that is wrong at one step': [
    'bound',
    /"count".*step 5/,
    plugin('measure', { measure: counter((step) => (step.index === 5 ? 2 : 1)) }),
  ],
  'a measure that follows the clip factor and does not say so': [
    'bound',
    /"count".*clip factor 8/,
    plugin('measure', { measure: counter(factor) }),
  ],
  'a query that takes the largest sum for all of them': [
    'bound',
    /joint sensitivity/,
    plugin('query', {
      measure: counter(),
      query: {
        deviations: (sums, sigma) => sums.map(({ bound }) => bound * sigma),
        sensitivity: (sums, deviations) => sums[0].bound / deviations[0],
      },
    }),
  ],
  'a query that is right only at noise multiplier 1': [
    'bound',
    /noise multiplier 4/,
    plugin('query', { query: { deviations: ([{ bound }]) => [bound], sensitivity: () => 0 } }),
  ],
  'a standard sampler that takes more rows at a later step': [
    'sampler',
    /step 6/,
    {
      ...standInSampler,
      sampler: (context) => ({
        ...samplerOf((_, step) => (step === 6 ? 0.5 : 0.25), undefined).sampler(context),
        law: { kind: 'poisson', rate: 0.25 },
      }),
    },
  ],
  ...Object.fromEntries(
    Object.entries(NOISE_FAULTS).flatMap(([fault, draw]) => [
      [`standard noise ${fault}`, ['noise', /noise/, noiseOf(gaussianNoise.law, draw)]],
      [
        `custom noise ${fault}`,
        ['analysis', REFUTED, noiseOf(custom('own'), draw, { analysis: onPoisson(gaussian) })],
      ],
    ]),
  ),
  'custom noise that is too small, when only the noise suite is asked for': [
    'noise',
    REFUTED,
    noiseOf(custom('own'), NOISE_FAULTS['3 times too small'], { analysis: onPoisson(gaussian) }),
  ],
  'a noise stage that enlarges the sums': [
    'noise',
    /multiplies the sum .* by 2/,
    plugin('noise', {
      analysis: onPoisson(gaussian),
      noise: {
        law: custom('own'),
        perturb: (parts, scale, _step, random) =>
          parts.map(({ sum, deviation }) => random.addGaussian(sum.mul(2), deviation, scale)),
      },
    }),
  ],
  ...Object.fromEntries(
    Object.entries({
      'an analysis that overstates standard noise 100 times': plugin('analysis', {
        analysis: onPoisson((sigma) => gaussian(100 * sigma)),
      }),
      'an analysis that overstates standard noise 2 times': plugin('analysis', {
        analysis: onPoisson((sigma) => gaussian(2 * sigma)),
      }),
      'an analysis that overstates custom noise 100 times': noiseOf(
        custom('own'),
        normals(() => 1),
        { analysis: onPoisson((sigma) => gaussian(100 * sigma)) },
      ),
      'an analysis that is right only at noise multiplier 1': plugin('analysis', {
        analysis: onPoisson((sigma) => gaussian(sigma ** 2)),
      }),
      'an analysis that reads only the first noise multiplier': plugin('analysis', {
        analysis: analysisOf((_, { segments: [first], sampling }) =>
          sampled(sampling.rate ?? 1, gaussian(first.noiseMultiplier)),
        ),
      }),
      'an analysis that leaves out one step': plugin('analysis', {
        analysis: onPoisson(gaussian, { count: (steps) => Math.max(1, steps - 1) }),
      }),
      'an analysis that takes shuffling for Poisson sampling': plugin('analysis', {
        analysis: atRate(0.25),
      }),
      'an accountant that understates ε': plugin('accountant', { accountant: understating }),
      'a custom sampler at twice the analysed rate': samplerOf(() => 0.25, atRate(0.125)),
      'a custom sampler that favours one row': samplerOf(
        (row) => (row === 5 ? 0.75 : 0.25),
        atRate(0.25),
      ),
      'a custom sampler that repeats its rows': samplerOf(() => 0.25, atRate(0.25), 2),
      'a fixed order that claims amplification': samplerOf(inTurn, atRate(0.5)),
      'a fixed order that is analysed for one epoch of two': samplerOf(
        inTurn,
        analysisOf(gaussian, { count: () => 1, adjacency: 'zero-out' }),
      ),
      'a replacement that is analysed as a removal': samplerOf(
        () => 1,
        analysisOf((sigma) => gaussian(2 * sigma), { adjacency: 'replace-one' }),
      ),
      'a random bound that is analysed as certain': coinClip(gaussian),
    }).map(([name, broken]) => [name, ['analysis', REFUTED, broken]]),
  ),
};

const SOUND = {
  'Gaussian noise under a custom law, with its exact analysis': noiseOf(
    custom('own'),
    normals(() => 1),
    { analysis: onPoisson(gaussian) },
  ),
  // An L2 bound of 1 is an L1 bound of √d.
  'Laplace noise': noiseOf(
    custom('laplace'),
    ({ random, size, parts }) => {
      const root = Math.sqrt(parts.reduce((total, { sum }) => total + sum.size, 0));
      return range(size).map(() => root * laplace(random));
    },
    { analysis: onPoisson((noiseMultiplier) => ({ kind: 'laplace', noiseMultiplier })) },
  ),
  'noise whose coordinates share one random scale': noiseOf(
    custom('scaled'),
    normals(({ random }) => (random.fork('scale').uniform() < 0.5 ? 5 : 1)),
    { analysis: onPoisson(gaussian) },
  ),
  'a custom sampler with its exact analysis': samplerOf(() => 0.25, atRate(0.25)),
  'a fixed order, with no amplification': samplerOf(
    inTurn,
    analysisOf(gaussian, { count: (steps) => Math.ceil(steps / 2), adjacency: 'zero-out' }),
  ),
  'full batches under replacement': samplerOf(
    () => 1,
    analysisOf(gaussian, { adjacency: 'replace-one' }),
  ),
  'a random bound, analysed at its largest': coinClip((sigma) => gaussian(sigma / 3)),
  "the default accountant as a plugin's": plugin('accountant', { accountant: pldAccountant() }),
  'a measure that asks for a fixed deviation': plugin('measure', {
    measure: counter(undefined, { deviation: 2 }),
  }),
};

describe('the contract suites', () => {
  it.each(Object.entries(BROKEN))('catch %s', async (_name, [suite, message, broken]) => {
    const steps = suite === 'bound' || suite === 'sampler' ? 8 : 4;
    const error = await checkContract(broken, { data, steps, suites: [suite] }).catch((e) => e);
    expect(error).toBeInstanceOf(ContractError);
    expect(error.message).toMatch(message);
  });

  it('test an analysis by default', () =>
    expect(
      checkContract(plugin('analysis', { analysis: atRate(0.01) }), { data, steps: 2 }),
    ).rejects.toThrow(REFUTED));

  it.each(Object.entries(SOUND))('pass %s', (_name, sound) => {
    const own = ['sampler', 'noise'].filter((slot) => sound.slots.includes(slot));
    const bound = sound.slots.includes('clip') || sound.name === 'measure' ? ['bound'] : [];
    return expect(
      checkContract(sound, { data, steps: 4, suites: [...own, ...bound, 'analysis'] }),
    ).resolves.toBeUndefined();
  });
});

describe('the statistics of the suites', () => {
  it('bound a chance from above, but for the stated share of binomial outcomes', () => {
    const chances = fc.double({ min: 0.001, max: 0.999, noNaN: true });
    fc.assert(
      fc.property(chances, fc.integer({ min: 1, max: 80 }), (chance, count) => {
        let [mass, missed] = [(1 - chance) ** count, 0];
        for (let hits = 0; hits <= count; hits++) {
          if (upperBound(hits / count, count, 0.01) < chance) missed += mass;
          mass *= ((count - hits) * chance) / ((hits + 1) * (1 - chance));
        }
        expect(missed).toBeLessThanOrEqual(0.01);
      }),
    );
    // With no hit, the bound is the exact one.
    expect(upperBound(0, 50, 0.01)).toBeCloseTo(1 - 0.01 ** (1 / 50), 6);
  });

  it("invert a random walk's covariance", () => {
    const covariance = range(3).map((s) => range(3).map((t) => 1 + Math.min(s, t)));
    expect(
      inverse(covariance)
        .flat()
        .map((value) => value + 0),
    ).toEqual([2, -1, 0, -1, 2, -1, 0, -1, 1]);
  });
});
