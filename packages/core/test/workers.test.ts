import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { linearTrainer, standInClip, standInSampler } from './helpers';

/** Trains once for each table, as workers in one process. */
function together(tables, sameData) {
  const rounds = [];
  const w = tf.variable(tf.zeros([1]));
  const model = { variables: [w], losses: ({ inputs: [x] }) => x.mul(w).sum(1) };
  const fits = tables.map((x, rank) => {
    let turn = 0;
    const gather = (bytes) => {
      const round = (rounds[turn++] ??= { all: [], waiting: [] });
      round.all[rank] = bytes;
      return new Promise((resolve) => {
        if (round.waiting.push(resolve) === tables.length)
          round.waiting.forEach((go) => go(round.all));
      });
    };
    const team = { name: 'team', workers: { rank, count: tables.length, gather, sameData } };
    return linearTrainer(1, { model, plugins: [standInSampler, standInClip, team] }).trainer.fit(x);
  });
  return Promise.allSettled(fits).then((all) => all.map(({ reason }) => reason?.message));
}

it('refuses, on every worker, data that should be the same and is in another order', async () => {
  const [rows, reordered] = [
    [[1], [2]],
    [[2], [1]],
  ];
  expect(await together([rows, reordered], true)).toEqual(
    Array(2).fill(expect.stringMatching(/differ in their data/)),
  );
  expect(await together([rows, rows], true)).toEqual([undefined, undefined]);
  expect(await together([rows, reordered], false)).toEqual([undefined, undefined]);
});
