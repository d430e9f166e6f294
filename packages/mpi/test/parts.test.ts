import { createRandom } from '@privgrad/core';
import { checkContract } from '@privgrad/core/testing';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { afterEach, expect, it, vi } from 'vitest';
import { mpi, mpiWorld } from '../src';
import { allReducer } from '../src/reducer';
import { shardOf, shardSampler } from '../src/sampler';

afterEach(() => vi.unstubAllEnvs());

const alike = (rank, count) => ({ rank, count, gather: (bytes) => Array(count).fill(bytes) });

it('gives each row of shared data to exactly one rank', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 200 }),
      fc.integer({ min: 1, max: 64 }),
      (rows, count) => {
        const drawn = Array.from({ length: count }, (_, rank) =>
          shardSampler(shardOf(alike(rank, count), rows, false), rows).draw(0, createRandom(rank)),
        );
        expect(drawn.flatMap((batch) => batch.rows)).toEqual([...Array(rows).keys()]);
      },
    ),
  );
});

it('samples a shard at the rate of the whole, and divides by the whole batch', () => {
  const sampler = shardSampler(shardOf(alike(2, 4), 50, true), 20);
  expect(sampler).toMatchObject({ law: { kind: 'poisson', rate: 0.1 }, divisor: 20, units: 200 });
  const random = createRandom(1);
  const counts = Array(50).fill(0);
  for (let step = 0; step < 10_000; step++)
    for (const row of sampler.draw(step, random).rows) counts[row]++;
  // The deviation of a count is 30.
  expect(Math.max(...counts.map((count) => Math.abs(count - 1000)))).toBeLessThan(120);
  expect(() => shardSampler({ from: 0, to: 5, total: 10 }, 11)).toThrow(/only 10 examples/);
});

it('keeps the contracts of a sampler and a reducer', async () => {
  const sampler = ({ dataSize }) => shardSampler(shardOf(alike(0, 1), dataSize, false), 16);
  const reducer = allReducer({ sum: (arrays) => Float32Array.from(arrays.flatMap((a) => [...a])) });
  await checkContract([
    { name: 'shard', slots: ['sampler'], sampler },
    { name: 'sum', slots: ['reducer'], setup: () => ({ reducer }) },
  ]);
});

it('puts the totals of several sums back in their places', async () => {
  const { reduce } = allReducer({
    sum: (arrays) =>
      Float32Array.from(
        arrays.flatMap((a) => [...a]),
        (v) => 2 * v,
      ),
  });
  const { gradient, count } = await reduce({
    gradient: { w: tf.tensor([[1], [2]]), b: tf.tensor([3]) },
    count: { n: tf.scalar(4) },
  });
  expect([gradient.w, gradient.b, count.n].map((t) => t.arraySync())).toEqual([[[2], [4]], [6], 8]);
});

it('says what is wrong without a launcher, a library or valid options', () => {
  for (const name of ['PMI_SIZE', 'OMPI_COMM_WORLD_SIZE', 'PRIVGRAD_MPI_LIBRARY'])
    vi.stubEnv(name, '');
  expect(() => mpi({ batchSize: 0 })).toThrow(/batchSize/);
  expect(() => mpi({ batchSize: 8, shard: true })).toThrow(/no option "shard"/);
  expect(() => mpi({ batchSize: 8 })).toThrow(/mpirun -n 2 node train.js/);
  vi.stubEnv('PRIVGRAD_MPI_LIBRARY', './no-such-library.so');
  expect(mpiWorld).toThrow(/No MPI library could be loaded/);
});
