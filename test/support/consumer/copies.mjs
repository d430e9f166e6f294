// Loads a package from a second place, as a plugin with a copy of its own would, and then spends.
// It prints what was refused, and what the ledger holds.
import { flatClip } from '@privgrad/clipping';
import { EXAMPLE_UNIT, createLedger, createTrainer } from '@privgrad/core';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';

const ledger = createLedger();
const model = tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [2] })] });
model.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
const plugins = [poisson({ batchSize: 8 }), flatClip()];
const options = { model, plugins, ledger, budget: { epsilon: 3, delta: 1e-5 }, steps: 1 };
const earlier = createTrainer(options);
await import(process.argv[2]);

const entry = {
  label: 'count',
  unit: EXAMPLE_UNIT,
  mechanism: { adjacency: 'add-remove', event: { kind: 'gaussian', noiseMultiplier: 9 } },
};
const errors = [];
for (const spend of [
  () => createTrainer(options),
  () => earlier.fit(tf.ones([32, 2]), tf.ones([32, 1])),
  () => ledger.spend(entry),
  () => ledger.reservePlan([entry]),
]) {
  try {
    await spend();
  } catch (error) {
    errors.push(error.message);
  }
}
console.log(JSON.stringify({ errors, entries: ledger.commitments().length }));
