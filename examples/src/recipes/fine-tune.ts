import { biasOnly, rgp } from '@privgrad/optimizers';
import { loadEncoder } from '@privgrad/transformers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { accuracyOf } from '../data/split';
import { loadTexts } from '../data/texts';
import type { Recipe } from '../recipe';

/** Chosen on the validation split of a set of sentences. */
const LEARNING_RATES = { bitfit: 5e-3, head: 3e-2, lora: 5e-3, rgp: 2e-3, full: 2e-3 };

/** Fine-tunes a pretrained sentence encoder on labelled text. */
const fineTune: Recipe = async (flags) => {
  const method = flags.choice('method', ['bitfit', 'head', 'lora', 'rgp', 'full']);
  const { classes, ...texts } = loadTexts(flags);
  const encoder = await loadEncoder(
    flags.text('model') ?? 'sentence-transformers/all-MiniLM-L6-v2',
    {
      classes,
      maxLength: flags.number('length', 32),
      loraRank: method === 'lora' ? 4 : 0,
    },
  );
  const { model } = encoder;
  const [train, test] = [texts.train, texts.test].map((rows) => ({
    x: encoder.tokenize(rows.map(({ text }) => text)),
    y: tf.tensor1d(rows.map(({ label }) => label)),
  }));
  if (method === 'head') model.getLayer('encoder').trainable = false;
  const optimizer = tf.train.adam(flags.number('lr', LEARNING_RATES[method]));
  model.compile({ optimizer, loss: 'sparseCategoricalCrossentropy' });

  const { epsilon, delta, noiseMultiplier, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 8),
    delta: 1e-5,
    epochs: flags.number('epochs', 3),
    batchSize: flags.number('batch', 200),
    clipNorm: 0.1,
    plugins: [
      ...(method === 'bitfit' ? [biasOnly({ also: [model.getLayer('classifier')] })] : []),
      ...(method === 'rgp' ? [rgp({ rank: 4 })] : []),
    ],
  });

  const saved = flags.text('out');
  if (saved) encoder.save(saved);
  return { method, accuracy: accuracyOf(model, test), epsilon, delta, noiseMultiplier, statement };
};

export default fineTune;
