// The packages can be evaluated twice in one program: as ESM and CommonJS, or by a hot reload.
import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';

async function twice(load) {
  const first = await load();
  vi.resetModules();
  return [first, await load()];
}

it('counts earlier training of the same weights, whichever evaluation did it', async () => {
  const [first, second] = await twice(() => import('privgrad'));
  expect(first.fitPrivate).not.toBe(second.fitPrivate);
  const model = tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [2] })] });
  model.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
  const options = { epsilon: 1, delta: 1e-5, steps: 2, batchSize: 5, onWarning: () => {} };
  const train = ({ fitPrivate }) => fitPrivate(model, tf.ones([20, 2]), tf.ones([20, 1]), options);
  await train(first);
  const { epsilon, entries } = await train(second);
  expect(entries).toHaveLength(2);
  expect(epsilon).toBeGreaterThan(1.1);
});

it("keeps a trial from spending on its search's ledger, whichever evaluation made it", async () => {
  const [first, second] = await twice(() => import('@privgrad/core'));
  const event = { kind: 'gaussian', noiseMultiplier: 50 };
  const entry = { label: 'count', mechanism: { adjacency: 'add-remove', event } };
  const ledger = first.createLedger();
  const trials = second.createTrials(ledger, ledger.reserve(entry), { epsilon: 1, delta: 1e-5 });
  await expect(trials.run(async () => ledger.spend(entry))).rejects.toThrow(/running a trial/);
});
