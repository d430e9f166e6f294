import { createRandom, withCode } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { auditPipeline } from '../src';
import { createDirections } from '../src/directions';

const [ROWS, WIDTH] = [60, 80];
const x = tf.ones([ROWS, 1]);

/** Every row is in every batch, and adds 0.5 to the first coordinate and 1 to a count. */
function pipelineOf({ batch = {}, sampler = {}, setup = () => {}, ...options } = {}) {
  const w = tf.variable(tf.zeros([WIDTH]));
  const releases = [];
  const units = (chunk) => chunk.weights?.reduce((a, b) => a + b) ?? chunk.units;
  const plugin = {
    name: 'whole',
    slots: ['sampler', 'clip'],
    sampler: () => ({
      ...{
        law: { kind: 'poisson', rate: 1 },
        divisor: 1,
        stepsPerEpoch: 1,
        unit: 'a unit',
        notes: [],
      },
      draw: () => ({ rows: [...Array(ROWS).keys()], ...batch }),
      ...sampler,
    }),
    setup: (context) => ({
      ...setup(context),
      clip: {
        abilities: ['padding', 'many-rows-per-unit'],
        sums: () => [{ name: 'gradient', shapes: { [w.name]: [WIDTH] }, bound: 0.5 }],
        clip: (chunk) => ({
          sums: { gradient: { [w.name]: tf.pad([0.5 * units(chunk)], [[0, WIDTH - 1]]) } },
        }),
      },
      measure: {
        sums: () => [{ name: 'count', shapes: { n: [] }, bound: 1 }],
        measure: (chunk) => ({ count: { n: tf.scalar(units(chunk)) } }),
      },
      postprocess: {
        observe: ({ means }) =>
          releases.push({
            sum: means.gradient.tensors[w.name].arraySync(),
            count: means.count.tensors.n.arraySync(),
          }),
      },
    }),
  };
  const pipeline = {
    model: { variables: [w], losses: () => w },
    optimizer: tf.train.sgd(1),
    ...{ plugins: [plugin], budget: { delta: 1e-5 }, noiseMultiplier: 0, steps: 2, ...options },
  };
  return { pipeline, releases, w };
}

const pairs = {
  batch: { rowsPerUnit: Array(ROWS / 2).fill(2) },
  sampler: { manyRowsPerUnit: true, units: ROWS / 2 },
};
const owners = Array.from({ length: ROWS }, (_, row) => row >> 1);

it.each([
  ['one chunk', {}, ROWS],
  ['chunks of one', { chunkSize: 1 }, ROWS],
  ['padded chunks', { chunkSize: 9, batch: { padTo: 70 } }, ROWS],
  ['units of two rows', { chunkSize: 7, ...pairs }, ROWS / 2],
])(
  'adds the clipped length of each included canary, and nothing of the others: %s',
  async (_, options, count) => {
    const { pipeline, releases } = pipelineOf(options);
    const units = count < ROWS ? owners : undefined;
    const audit = await auditPipeline(pipeline, x, undefined, { canaries: 24, seed: 1, units });
    const coins = createRandom(1).fork('audit').fork('coins');
    const included = Array.from({ length: 24 }, () => coins.integer(2)).reduce((a, b) => a + b);
    expect(releases).toHaveLength(2);
    for (const { sum, count: measured } of releases) {
      sum[0] -= 0.5 * (count - 24);
      expect(sum.filter((value) => value !== 0).map(Math.abs)).toEqual(Array(included).fill(0.5));
      expect(measured).toBe(count - 24);
    }
    expect(audit).toMatchObject({ claimedEpsilon: Infinity, refuted: false });
  },
);

it('puts the weights back and frees its tensors', async () => {
  const { pipeline, w } = pipelineOf({ noiseMultiplier: 1 });
  const before = tf.memory().numTensors;
  await auditPipeline(pipeline, x);
  expect(w.arraySync()).toEqual(Array(WIDTH).fill(0));
  expect(tf.memory().numTensors).toBe(before);
});

it('gives canaries coordinates of their own while there are enough', () => {
  const coordinates = createDirections(12, createRandom(1)).coordinates({
    a: [2, 3],
    b: [],
    c: [3],
  });
  const names = coordinates.map(({ tensor, index }) => tensor + index);
  expect(names.slice(0, 10).sort().join(' ')).toBe('a0 a1 a2 a3 a4 a5 b0 c0 c1 c2');
  expect(names.slice(10)).toEqual(names.slice(0, 2));
});

it('refuses what it cannot audit soundly, before a step', async () => {
  const refuseWeights = ({ weighsSamples }) => {
    if (weighsSamples) throw withCode('PRIVGRAD_SAMPLE_WEIGHTS', new Error('Not supported.'));
  };
  const refuseWithoutCode = ({ weighsSamples }) => {
    if (weighsSamples) throw new Error('Not supported.');
  };
  const refuseAll = () => {
    throw new Error('Another cause.');
  };
  for (const [settings, options, message] of [
    [{ setup: refuseWithoutCode }, {}, /canaryWeight: 1/],
    [{ setup: refuseAll }, {}, /Another cause/],
    [pairs, {}, /Pass the option units/],
    [pairs, { units: owners.map((owner) => owner >> 1) }, /as the sampler has it/],
    [{ sampler: { law: { kind: 'custom', name: 'windows' } } }, {}, /Pass the option units/],
    [{}, { units: owners }, /leave the option units out/],
    [{}, { canaries: ROWS + 1 }, /taken from the data/],
    [{}, { checkpoint: {} }, /no option "checkpoint"/],
    [{ nonPrivateLogs: true }, {}, /nonPrivateLogs/],
    [{ setup: refuseWeights }, {}, /canaryWeight: 1/],
  ]) {
    const { pipeline, releases } = pipelineOf(settings);
    await expect(auditPipeline(pipeline, x, undefined, options)).rejects.toThrow(message);
    expect(releases).toEqual([]);
  }
});
