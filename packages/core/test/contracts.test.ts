import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { gaussianNoise } from '../src/step/gaussian-noise';
import { ContractError, checkContract } from '../src/testing';
import { plugin, standInClip, standInSampler } from './helpers';

const mapValues = (named, change) =>
  Object.fromEntries(Object.entries(named).map(([name, value]) => [name, change(value)]));

/** The stand-in clip, with its stages changed. */
const clipWith = (change) => ({
  ...standInClip,
  setup(context) {
    const { clip } = standInClip.setup(context);
    const { stages, ...fields } = change(clip);
    return { clip: { ...clip, ...fields }, ...stages };
  },
});
const changedSum = (change) =>
  clipWith((clip) => ({
    clip: (chunk, step) => ({
      sums: { gradient: mapValues(clip.clip(chunk, step).sums.gradient, (t) => change(t, chunk)) },
    }),
  }));
const samplerWith = (change) => ({
  ...standInSampler,
  sampler: (context) => ({ ...standInSampler.sampler(context), ...change(context) }),
});
const noiseWith = (draw) =>
  plugin('noise', {
    noise: {
      law: gaussianNoise.law,
      perturb: (parts, scale, step, random) =>
        parts.map(({ sum, deviation }) =>
          sum.add(draw(sum, step, random).mul(deviation)).mul(scale),
        ),
    },
  });
const momentum = ({ saves = true, frees = true }) => ({
  name: 'momentum',
  setup() {
    let last = {};
    const keep = (tensors) => {
      const kept = mapValues(tensors, (tensor) => tf.keep(tensor.clone()));
      tf.dispose(last);
      return (last = kept);
    };
    const transform = (update) =>
      keep(Object.fromEntries(Object.entries(update).map(([k, t]) => [k, t.add(last[k] ?? 0)])));
    return {
      postprocess: { transform },
      ...(saves && { save: () => last, restore: keep }),
      ...(frees && { dispose: () => tf.dispose(last) }),
    };
  },
});
const range = (count) => Array.from({ length: count }, (_, i) => i);

const BROKEN = {
  'a bound that is too small': ['bound', /past its declared bound/, changedSum((t) => t.mul(1.01))],
  'NaN times zero': [
    'bound',
    /NaN|infinite/,
    changedSum((t, { inputs }) => t.add(inputs[0].sum().mul(0))),
  ],
  'a batch mean': ['bound', /in company/, changedSum((t, { rows }) => t.div(rows))],
  'padding that counts': ['bound', /weight 0/, clipWith(() => ({ abilities: ['padding'] }))],
  'rows of one unit clipped apart': [
    'bound',
    /One unit of three/,
    clipWith((clip) => ({
      clip: (chunk, step) => clip.clip({ ...chunk, owners: undefined, units: chunk.rows }, step),
    })),
  ],
  'a query that understates its sensitivity': [
    'bound',
    /joint sensitivity/,
    plugin('query', { query: { deviations: () => [0.5], sensitivity: () => 1 } }),
  ],
  'a bound that follows raw data': [
    'replay',
    /different bounds/,
    clipWith((clip) => {
      let extra = 0;
      return {
        sums: (step) => clip.sums(step).map((sum) => ({ ...sum, bound: 1 + extra })),
        clip: (chunk, step) => (
          (extra = chunk.inputs[0].abs().max().arraySync()),
          clip.clip(chunk, step)
        ),
      };
    }),
  ],
  'a log of raw data': [
    'replay',
    /different logs/,
    clipWith((clip) => {
      let mean = 0;
      return {
        stages: { postprocess: { logs: () => ({ mean }) } },
        clip: (chunk, step) => (
          (mean = chunk.inputs[0].mean().arraySync()),
          clip.clip(chunk, step)
        ),
      };
    }),
  ],
  'state that is not saved': ['state', /must carry all the state/, momentum({ saves: false })],
  'tensors that are not freed': ['memory', /4 tensors behind/, momentum({ frees: false })],
  'too little noise': ['noise', /Moment 2/, noiseWith((t, _, r) => r.gaussian(t.shape).mul(0.8))],
  'a constant seed': [
    'noise',
    /secret keys/,
    noiseWith((t, { index }) => tf.randomNormal(t.shape, 0, 1, 'float32', index + t.size)),
  ],
  'one draw for all tensors': [
    'noise',
    /two tensors/,
    noiseWith((t, _, r) => r.fork(0).gaussian(t.shape)),
  ],
  'sparse noise': [
    'noise',
    /no noise/,
    noiseWith((t, _, r) => r.gaussian(t.shape).mul(t.greater(0))),
  ],
  'a rate above the declared one': [
    'sampler',
    /mean size/,
    samplerWith(() => ({ law: { kind: 'poisson', rate: 0.2 } })),
  ],
  'fixed sizes declared as Poisson': [
    'sampler',
    /variance/,
    samplerWith(() => ({
      draw: (_, random) => ({ rows: range(16).map((i) => 4 * i + random.integer(4)) }),
    })),
  ],
  'one batch for every step': [
    'sampler',
    /overlap/,
    samplerWith((context) => ({
      draw: () => standInSampler.sampler(context).draw(0, context.random.fork(0)),
    })),
  ],
  'an epoch that wraps round': [
    'sampler',
    /twice in one epoch/,
    samplerWith(() => ({
      law: { kind: 'epochs', stepsPerEpoch: 4, sameOrder: false },
      draw: (step) => ({ rows: range(20).map((i) => (20 * step + i) % 64) }),
    })),
  ],
};

describe('the contract suites', () => {
  it('pass sound plugins', async () => {
    const plugins = [standInSampler, momentum({}), plugin('noise', { noise: gaussianNoise })];
    await expect(checkContract(plugins, { steps: 4 })).resolves.toBeUndefined();
  });

  it.each(Object.entries(BROKEN))('catch %s', async (_name, [suite, message, broken]) => {
    const error = await checkContract(broken, { suites: [suite], steps: 4 }).catch((e) => e);
    expect(error).toBeInstanceOf(ContractError);
    expect(error.message).toMatch(message);
  });
});
