import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkModel } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { createEncoder, loadEncoder } from '../src';
import expected from './fixtures/expected.json';

const hub = vi.hoisted(() => ({ downloadFile: vi.fn(), InvalidApiResponseFormatError: class {} }));
vi.mock('@huggingface/hub', () => hub);

const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));
const newFolder = () => mkdtempSync(join(root, 'model-'));
const idsOf = (name) => tf.tensor(expected[name].ids, undefined, 'int32');
const gap = (a, b) => tf.max(tf.abs(tf.sub(a, b))).arraySync();

/** A copy of the tiny BERT with one file changed. */
function spoilt(file, change) {
  const folder = newFolder();
  cpSync(fixture('bert'), folder, { recursive: true });
  writeFileSync(join(folder, file), change(readFileSync(join(folder, file))));
  return folder;
}
const configured = (changes) =>
  spoilt('config.json', (text) => JSON.stringify({ ...JSON.parse(text), ...changes }));

describe.each(['bert', 'roberta', 'distilbert'])('%s', (name) => {
  it('matches Python to 1e-4', async () => {
    const { model } = await loadEncoder(fixture(name), { maxLength: 6, pooling: 'none' });
    const hidden = model
      .predict(idsOf(name))
      .reshape([-1])
      .slice(0, 9 * 8);
    expect(gap(hidden, expected[name].hidden)).toBeLessThan(1e-4);
  });

  it.each([0, 2])('is on the fast path with LoRA rank %i', async (loraRank) => {
    const { model } = await loadEncoder(fixture(name), { maxLength: 6, classes: 3, loraRank });
    model.compile({ optimizer: 'sgd', loss: 'sparseCategoricalCrossentropy' });
    expect(checkModel(model).verdict).toBe('fast');
    if (loraRank > 0) expect(model.trainableWeights).toHaveLength(2 * 4 + 2);
  });
});

describe('an encoder', () => {
  it.each([
    ['mean', (rows) => tf.mean(rows, 0)],
    ['first', (rows) => rows.slice(0, 1).squeeze()],
  ])('pools the %s of the real tokens', async (pooling, pool) => {
    const { model } = await loadEncoder(fixture('bert'), { maxLength: 6, pooling });
    const wanted = tf.stack(tf.split(tf.tensor(expected.bert.hidden, [9, 8]), [6, 3]).map(pool));
    expect(gap(model.predict(idsOf('bert')), wanted)).toBeLessThan(1e-4);
  });

  it('saves as safetensors with its head, and LoRA merged in', async () => {
    const encoder = await loadEncoder(fixture('bert'), {
      maxLength: 6,
      classes: 3,
      loraRank: 2,
      pooling: 'first',
    });
    const before = encoder.model.predict(idsOf('bert'));
    for (const weight of encoder.model.trainableWeights)
      weight.write(tf.randomNormal(weight.shape, 0, 0.5, 'float32', 1));
    const folder = newFolder();
    encoder.save(folder);
    const tuned = encoder.model.predict(idsOf('bert'));
    expect(gap(tuned, before)).toBeGreaterThan(0.01);
    expect(gap((await loadEncoder(folder)).model.predict(idsOf('bert')), tuned)).toBeLessThan(1e-5);
  });

  it('opens a saved model of format 1', async () => {
    const { model } = await loadEncoder(fixture('saved-1'));
    const [kernel, bias] = model.getLayer('classifier').getWeights();
    expect([model.inputs[0].shape, kernel.shape, bias.arraySync()]).toEqual([
      [null, 6],
      [8, 2],
      [1, -1],
    ]);
  });

  it('saves as a TensorFlow.js model too', async () => {
    const config = JSON.parse(readFileSync(join(fixture('roberta'), 'config.json'), 'utf8'));
    const model = createEncoder(config, { maxLength: 6, classes: 2 });
    const { saved } = await model.save({ save: async (artifacts) => ({ saved: artifacts }) });
    const loaded = await tf.loadLayersModel(tf.io.fromMemory(saved));
    expect(gap(loaded.predict(idsOf('roberta')), model.predict(idsOf('roberta')))).toBe(0);
  });

  it('is fetched from the hub once', async () => {
    hub.downloadFile.mockImplementation(async ({ path }) =>
      path.startsWith('tokenizer') ? null : new Blob([readFileSync(join(fixture('bert'), path))]),
    );
    const cacheFolder = newFolder();
    for (let i = 0; i < 2; i++) await loadEncoder('someone/tiny', { cacheFolder });
    expect(
      hub.downloadFile.mock.calls.filter(([{ path }]) => path === 'model.safetensors'),
    ).toHaveLength(1);
    hub.downloadFile.mockRejectedValue(new Error('offline'));
    await expect(loadEncoder('someone/other', { cacheFolder })).rejects.toThrow(
      /offline.*give its folder/,
    );
  });

  it.each([
    [
      /cut short.*lies outside/,
      () => spoilt('model.safetensors', (bytes) => bytes.subarray(0, -10)),
    ],
    [
      /cut short.*header is longer/,
      () => spoilt('model.safetensors', () => '<html>Not found</html>'),
    ],
    [/cut short.*no header/, () => spoilt('model.safetensors', () => '')],
    [/config.json.*not JSON/, () => spoilt('config.json', (bytes) => bytes.subarray(0, 20))],
    [/model_type is gpt2 is not supported/, () => configured({ model_type: 'gpt2' })],
    [/hidden_act is relu/, () => configured({ hidden_act: 'relu' })],
    [/shape \[21,8\], but model.safetensors has \[20,8\]/, () => configured({ vocab_size: 21 })],
    [/newer privgrad/, () => configured({ privgrad: { version: 2 } })],
    [/has no config.json/, newFolder],
    [/no folder/, () => '../nowhere'],
  ])('is refused, leaving no tensors: %s', async (message, source) => {
    const before = tf.memory().numTensors;
    await expect(loadEncoder(source())).rejects.toThrow(message);
    expect(tf.memory().numTensors).toBe(before);
  });
});
