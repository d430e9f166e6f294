import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { loadEncoder } from '../src';
import { minilm } from './fixtures/expected.json';

// It downloads 90 MB, so it runs only with PRIVGRAD_TEST_HUB=1.
it.runIf(process.env.PRIVGRAD_TEST_HUB)(
  'MiniLM and its tokenizer match Python',
  async () => {
    const { model, tokenize } = await loadEncoder('sentence-transformers/all-MiniLM-L6-v2', {
      maxLength: 12,
    });
    const ids = tokenize(minilm.texts);
    expect(ids.arraySync()).toEqual(minilm.ids);
    expect(
      tf.max(tf.abs(tf.sub(model.predict(ids).reshape([-1]), minilm.mean))).arraySync(),
    ).toBeLessThan(1e-4);
  },
  600_000,
);
