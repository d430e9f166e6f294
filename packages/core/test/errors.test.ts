import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { EXAMPLE_UNIT, TRAINING_LABEL, createLedger, createObjective, hasCode } from '../src';
import { linearTrainer, standInClip, standInSampler } from './helpers';

const entry = (fields) => ({
  label: 'count',
  mechanism: { adjacency: 'add-remove', event: { kind: 'gaussian', noiseMultiplier: 1 } },
  ...fields,
});
const storeOf = (text) => {
  let newest = text === undefined ? undefined : { revision: 1, text };
  return {
    name: 'test',
    read: () => newest,
    write: (revision, text) => !!(newest = { revision, text }),
  };
};
function storedLedger() {
  const store = storeOf();
  createLedger({ store, budget: { epsilon: 9, delta: 1e-5 } }).spend(entry());
  return JSON.parse(store.read().text);
}
const open = (stored) => createLedger({ store: storeOf(JSON.stringify(stored)) });

async function resumeWith(change, damage = (bytes) => bytes) {
  let secret;
  const checkpoint = {
    name: 'test',
    load: async () => secret && damage(secret),
    save: async (saved) => void (secret = saved.secret),
  };
  for (const options of [{}, change]) {
    await linearTrainer(2, options).trainer.fit(tf.ones([8, 2]), undefined, { checkpoint });
  }
}

const CAUSES = [
  ['PRIVGRAD_INVALID_OPTION', () => linearTrainer(2, { steps: -1 })],
  ['PRIVGRAD_INVALID_OPTION', () => linearTrainer(2, { step: 1 })],
  [
    'PRIVGRAD_INCOMPATIBLE_PLUGINS',
    () => linearTrainer(2, { plugins: [standInSampler, standInClip, standInClip] }),
  ],
  ['PRIVGRAD_BUDGET', () => createLedger({ budget: { epsilon: 1, delta: 1e-5 } }).spend(entry())],
  [
    'PRIVGRAD_UNIT_MISMATCH',
    () => {
      const ledger = createLedger();
      for (const unit of [EXAMPLE_UNIT, 'any one user']) ledger.spend(entry({ unit }));
    },
  ],
  [
    'PRIVGRAD_UNSAFE_LOSS',
    () => {
      const model = tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [2] })] });
      const loss = (y, p) => tf.square(tf.sub(tf.mean(y), tf.mean(p)));
      const rows = (width) => [{ shape: [width], dtype: 'float32' }];
      createObjective(model, { loss }, { inputs: rows(2), targets: rows(1) });
    },
  ],
  ['PRIVGRAD_CHECKPOINT_MISMATCH', () => resumeWith({ steps: 5 })],
  ['PRIVGRAD_DAMAGED', () => resumeWith({}, (bytes) => bytes.subarray(0, -1))],
  ['PRIVGRAD_DAMAGED', () => createLedger({ store: storeOf('{') })],
  ['PRIVGRAD_NEWER_FORMAT', () => open({ ...storedLedger(), version: 99, lines: 'other' })],
];

it.each(CAUSES)('gives the code %s', async (code, cause) => {
  const error = await (async () => cause())().catch((thrown) => thrown);
  expect(error?.code).toBe(code);
  expect(CAUSES.filter(([other]) => hasCode(error, other)).every(([c]) => c === code)).toBe(true);
});

it('refuses a ledger with any one field replaced or removed', () => {
  const stored = storedLedger();
  const field = fc.constantFrom('format', 'budget', 'lines', 'checksum');
  fc.assert(
    fc.property(field, fc.option(fc.jsonValue(), { nil: undefined }), (name, value) => {
      expect(() => open({ ...stored, [name]: value })).toThrow(/The ledger test is damaged/);
    }),
  );
  expect(() => open({ ...stored, version: 'two' })).toThrow(/its field version/);
  expect(open(stored).entries()).toHaveLength(1);
});

it('keeps the strings that stored ledgers compare', () => {
  expect([EXAMPLE_UNIT, TRAINING_LABEL]).toEqual(['any one example', 'training']);
});
