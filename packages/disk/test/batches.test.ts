import { cpSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createRandom } from '@privgrad/core';
import { folderCheckpoints } from '@privgrad/core/node';
import { truncatedPoisson } from '@privgrad/samplers';
import { describe, expect, it, vi } from 'vitest';
import { createLedger, fitPrivate, openBatches, planBatches, sampleShard } from 'privgrad';
import { FORMAT, edit, line, numbered, scratchPaths } from './helpers';

// Each stream that would come from the operating system gets the next seed, so the tests repeat.
vi.mock('@privgrad/core', async (original) => {
  const core = await original();
  let streams = 0;
  return { ...core, createRandom: (seed) => core.createRandom(seed ?? `stream ${streams++}`) };
});

const fresh = scratchPaths();
const FIXTURE = fileURLToPath(new URL('fixtures/v1-batches', import.meta.url));

function planned(options = {}) {
  const folder = fresh();
  planBatches(folder, {
    ...FORMAT,
    shardSizes: [20, 20],
    batchSize: 8,
    maxBatchSize: 40,
    steps: 10,
    ...options,
  });
  return folder;
}

async function built(options = {}) {
  const [folder, sizes] = [planned(options), options.shardSizes ?? [20, 20]];
  for (let shard = 0, from = 0; shard < sizes.length; from += sizes[shard++]) {
    await sampleShard(folder, shard, numbered(from, from + sizes[shard]));
  }
  return folder;
}

/** The rows of every batch. On the way, it checks that each row has its own values. */
function drawAll(folder) {
  const { data, sampler, steps } = openBatches(folder);
  const random = createRandom(1);
  const { draw } = sampler.sampler({ layout: data.layout, stepsFor: () => steps, random });
  return Array.from({ length: steps }, (_, step) => {
    const { rows } = draw(step, random.fork(step));
    if (step < 50 && rows.length > 0) {
      expect([...data.read(rows).targets[0].dataSync()]).toEqual(rows.map((row) => -row / 64));
    }
    return rows;
  });
}

async function train(folder, options = {}, model = line()) {
  const { data, sampler, steps } = openBatches(folder);
  const settings = {
    noiseMultiplier: 2,
    delta: 1e-5,
    steps,
    plugins: [sampler],
    ledger: createLedger(),
  };
  return fitPrivate(model, data, undefined, { ...settings, ...options });
}

function expectMean(values, expected, variance) {
  const mean = values.reduce((a, b) => a + b) / values.length;
  expect(Math.abs(mean - expected)).toBeLessThan(4 * Math.sqrt(variance / values.length));
}

describe('the law of stored batches', () => {
  it.each([[[40]], [[20, 20]], [[20, 0, 1, 19]]])(
    'is Poisson for the shards %j',
    async (shardSizes) => {
      const batches = drawAll(await built({ shardSizes, steps: 3000, memoryLimit: 2 ** 17 }));
      expect(batches.every((rows) => new Set(rows).size === rows.length)).toBe(true);
      expectMean(
        batches.map((rows) => rows.length),
        8,
        6.4,
      );
      expectMean(
        batches.map((rows) => (rows.length - 8) ** 2),
        6.4,
        2 * 6.4 ** 2,
      );
      for (let row = 0; row < 40; row++) {
        const joined = batches.map((rows) => +rows.includes(row));
        expectMean(joined, 0.2, 0.16);
        // A row is independent of its own past, and of its counterpart in another shard.
        expectMean(
          joined.slice(1).map((now, step) => now * joined[step]),
          0.04,
          0.052,
        );
        expectMean(
          batches.map((rows, step) => joined[step] * rows.includes((row + 20) % 40)),
          0.04,
          0.0384,
        );
      }
    },
  );

  it('favours neither the first nor the last step', async () => {
    const batches = drawAll(
      await built({ shardSizes: [5000], batchSize: 1000, maxBatchSize: 5000, steps: 3 }),
    );
    for (const rows of batches) expectMean([rows.length], 1000, 800);
  });

  it('cuts large batches to a uniform subset', async () => {
    const batches = drawAll(
      await built({ shardSizes: [5, 5], batchSize: 5, maxBatchSize: 5, steps: 3000 }),
    );
    expect(Math.max(...batches.map((rows) => rows.length))).toBe(5);
    // E min(Binomial(10, ½), 5) = 5 − 630/1024.
    const chance = (5 - 630 / 1024) / 10;
    for (let row = 0; row < 10; row++)
      expectMean(
        batches.map((rows) => +rows.includes(row)),
        chance,
        0.25,
      );
  });

  it('takes every row at rate 1', async () => {
    expect(drawAll(await built({ batchSize: 40 }))).toEqual(Array(10).fill([...Array(40).keys()]));
  });

  it('reads version 1', () => {
    const folder = fresh();
    cpSync(FIXTURE, folder, { recursive: true });
    expect(drawAll(folder)).toEqual([[0, 2], [], [1], [1, 2]]);
  });
});

describe('training on stored batches', () => {
  it('noises and records empty steps, at the ε of truncatedPoisson', async () => {
    const folder = await built({ batchSize: 1, maxBatchSize: 6, steps: 20, memoryLimit: 1 });
    const sizes = [];
    const callbacks = { onBatchEnd: (_step, logs) => sizes.push(logs.nonPrivate.batchSize) };
    const stored = await train(folder, { nonPrivateLogs: true, callbacks });
    expect(sizes).toContain(0);
    expect(stored.steps).toBe(20);
    const plugins = [truncatedPoisson({ batchSize: 1, maxBatchSize: 6 })];
    const rows = [new Float32Array(80), new Float32Array(40)];
    const direct = await fitPrivate(line(), ...rows, {
      noiseMultiplier: 2,
      delta: 1e-5,
      steps: 20,
      plugins,
      nonPrivateLogs: true,
    });
    expect(stored.entries).toEqual(direct.entries);
    expect(stored.epsilon).toBe(direct.epsilon);
  });

  it('sizes the batches for a budget', () => {
    const budget = { epsilon: 3, delta: 1e-5 };
    const folder = planned({
      shardSizes: [60_000],
      batchSize: 256,
      steps: 14_062,
      budget,
      maxBatchSize: undefined,
    });
    edit(
      join(folder, 'plan.json'),
      (bytes) => void expect(JSON.parse(bytes).contents.maxBatchSize).toBe(395),
    );
  });

  it('refuses a longer run and a second one, without using the batches up', async () => {
    const folder = await built();
    await expect(train(folder, { steps: 11 })).rejects.toThrow(/holds 10 batches/);
    await expect(train(folder, { plugins: [], batchSize: 40 })).rejects.toThrow(/no random access/);
    await expect(train(folder, { plugins: [openBatches(await built()).sampler] })).rejects.toThrow(
      /their own data/,
    );
    await train(folder, { steps: 1 });
    await expect(train(folder)).rejects.toThrow(/belong to another run/);
  });

  it('lets only one of two simultaneous runs draw', async () => {
    const folder = await built();
    const start = ({ data, sampler }, seed) =>
      sampler.sampler({ layout: data.layout, stepsFor: () => 1, random: createRandom(seed) });
    const [a, b] = [1, 2].map((seed) => start(openBatches(folder), seed));
    b.draw(0, createRandom(0));
    expect(() => a.draw(0, createRandom(0))).toThrow(/belong to another run/);
  });

  it('resumes its own run from a checkpoint', async () => {
    const [folder, checkpoint, stop] = [
      await built({ memoryLimit: 700 }),
      folderCheckpoints(fresh()),
      new AbortController(),
    ];
    const model = line();
    const callbacks = { onBatchEnd: (step) => step === 4 && stop.abort() };
    expect((await train(folder, { checkpoint, callbacks, signal: stop.signal }, model)).steps).toBe(
      5,
    );
    expect(await train(folder, { checkpoint }, model)).toMatchObject({
      steps: 10,
      status: 'completed',
    });
  });
});

describe('a folder of batches', () => {
  it('takes each shard once, whole, and lets a failed one be retried', async () => {
    const folder = planned();
    await expect(sampleShard(folder, 0, numbered(0, 19))).rejects.toThrow(/19 rows, not the 20/);
    await expect(sampleShard(folder, 0, numbered(0, Infinity))).rejects.toThrow(/more than the 20/);
    expect(readdirSync(folder)).toEqual(['plan.json']);
    await sampleShard(folder, 0, numbered(0, 20));
    await expect(sampleShard(folder, 0, numbered(0, 20))).rejects.toThrow(/sampled already/);
    await expect(sampleShard(folder, 2, [])).rejects.toThrow(/below 2/);
    expect(() => openBatches(folder)).toThrow(/sampleShard for shard 1/);
    const plan = { ...FORMAT, shardSizes: [9], batchSize: 1, steps: 1 };
    expect(() => planBatches(folder, { ...plan, maxBatchSize: 3 })).toThrow(/not empty/);
    expect(() => planBatches(fresh(), plan)).toThrow(/either budget/);
    if (process.platform !== 'win32') expect(statSync(folder).mode & 0o777).toBe(0o700);
  });

  it.each([
    [
      'a changed plan',
      (at) => edit(at('plan.json'), (b) => String(b).replace('"batchSize":8', '"batchSize":4')),
      /has changed/,
    ],
    [
      'a newer version',
      (at) => edit(at('plan.json'), (b) => String(b).replace('"version":1', '"version":2')),
      /Upgrade/,
    ],
    ['a cut summary', (at) => edit(at('shard-0/shard.json'), (b) => b.subarray(0, 9)), /not JSON/],
    ['a lost bucket', (at) => rmSync(at('shard-1/0.bin')), /missing/],
    ['a changed row', (at) => edit(at('shard-1/0.bin'), (b) => void (b[13] ^= 1)), /checksum/],
    [
      'a copied shard',
      (at) => cpSync(at('shard-0'), at('shard-1'), { recursive: true }),
      /another shard/,
    ],
  ])('refuses %s', async (_name, damage, message) => {
    const folder = await built();
    damage((name) => join(folder, name));
    expect(() => drawAll(folder)).toThrow(message);
  });
});
