import { flatClip } from '@privgrad/clipping';
import { correlatedNoise } from '@privgrad/matrix-mf';
import { noiseOnPlateau } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { createLedger, fitPrivate } from '../src';
import { classifier, normal, oneHot, weightsOf } from './helpers';

const [x, y] = [normal([12, 4]), oneHot(12, 3)];

/** Two workers in one process, each with a model of its own. Their sums are all zero. */
function together(pluginsOf, options) {
  const rounds = [];
  const fits = [0, 1].map(async (rank) => {
    let turn = 0;
    const gather = (bytes) => {
      const round = (rounds[turn++] ??= { all: [], waiting: [] });
      round.all[rank] = bytes;
      return new Promise((resolve) => {
        if (round.waiting.push(resolve) === 2) round.waiting.forEach((go) => go(round.all));
      });
    };
    const zeros = (tensors) =>
      Object.fromEntries(Object.entries(tensors).map(([name, t]) => [name, tf.zerosLike(t)]));
    const steps = [];
    const team = {
      name: 'team',
      slots: ['reducer'],
      workers: { rank, count: 2, gather },
      setup: () => ({
        reducer: { reduce: ({ gradient }) => ({ gradient: zeros(gradient) }) },
        postprocess: {
          observe: ({ means }, { noiseMultiplier, clipFactor }) =>
            steps.push([noiseMultiplier, clipFactor, means.gradient.deviation]),
        },
      }),
    };
    const model = classifier();
    const error = await fitPrivate(model, x, y, {
      ...{ noiseMultiplier: 8, delta: 1e-5, steps: 4, batchSize: 6, ledger: createLedger() },
      plugins: [team, ...pluginsOf(rank)],
      ...options,
    }).then(
      () => undefined,
      ({ message }) => message,
    );
    return { error, steps, weights: weightsOf(model) };
  });
  return Promise.all(fits);
}

const plateau = (score) => noiseOnPlateau({ period: 1, scoreOnPublicData: (e) => score(e) });

it.each([0, 1])(
  'workers agree on the noise and the end if only %i sees a plateau',
  async (flat) => {
    const plugins = (rank) => [plateau((epoch) => (rank === flat ? 0 : epoch + 1))];
    const [first, second] = await together(plugins, { epsilon: 1, steps: 12 });
    expect(second).toEqual(first);
    expect(first.error).toBeUndefined();
    expect(first.steps.at(-1)[0] < 8).toBe(flat === 0);
    expect(first.steps.length < 12).toBe(flat === 0);
  },
);

it("workers follow the first one's clip schedule", async () => {
  const schedule = (rank) => ({
    name: 'schedule',
    slots: ['clipSchedule'],
    setup: () => ({ clipSchedule: (step) => 1 + step * (rank + 1) }),
  });
  const [first, second] = await together((rank) => [schedule(rank)]);
  expect(first.steps.map(([, factor]) => factor)).toEqual([1, 2, 3, 4]);
  expect(second).toEqual(first);
});

it('workers whose bounds part all stop before that step is released', async () => {
  const drifting = (rank) => ({
    ...flatClip(),
    setup(context) {
      const { clip } = flatClip().setup(context);
      const sums = (step) =>
        clip.sums(step).map((sum) => ({ ...sum, bound: step.index < 2 ? 1 : 1 + rank }));
      return { clip: { ...clip, sums } };
    },
  });
  for (const { error, steps } of await together((rank) => [drifting(rank)])) {
    expect(error).toMatch(/differ in their bounds \(1; 2\) at step 3/);
    expect(steps).toHaveLength(2);
  }
});

it('a score that fails on one worker ends the run on all', async () => {
  const [first, second] = await together((rank) => [plateau(() => (rank ? NaN : 1))], {
    epsilon: 1,
  });
  expect([first.error, second.error]).toEqual([
    expect.stringMatching(/^Worker 1 failed: The public score/),
    expect.stringMatching(/^The public score/),
  ]);
});

it('workers whose variables have other names draw the same correlated noise', async () => {
  const [first, second] = await together(() => [correlatedNoise({ strategy: 'banded', bands: 2 })]);
  expect([first.error, first.steps.length]).toEqual([undefined, 4]);
  expect(second).toEqual(first);
});
