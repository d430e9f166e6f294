import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { hashedWords, loadMail } from '../data/spam';
import { accuracyOf } from '../data/split';
import type { Recipe } from '../recipe';

const BUCKETS = 2048;
const LENGTH = 64;

/** An embedding and an LSTM, as stock layers, on real mail. */
const spam: Recipe = async (flags) => {
  const mail = loadMail(flags.has('validate'));
  const [train, test] = [mail.train, mail.test].map((part) => hashedWords(part, BUCKETS, LENGTH));
  const model = tf.sequential({
    layers: [
      tf.layers.embedding({ inputDim: BUCKETS, outputDim: 16, inputLength: LENGTH }),
      tf.layers.lstm({ units: 16, returnSequences: true }),
      tf.layers.globalAveragePooling1d({}),
      tf.layers.dense({ units: 1, activation: 'sigmoid' }),
    ],
  });
  model.compile({ optimizer: tf.train.adam(flags.number('lr', 0.02)), loss: 'binaryCrossentropy' });

  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 3),
    delta: 1e-5,
    epochs: flags.number('epochs', 20),
    batchSize: 512,
    clipNorm: flags.number('clip', 1),
  });

  const alwaysHam = 1 - tf.mean(test.y).dataSync()[0];
  return { accuracy: accuracyOf(model, test), alwaysHam, epsilon, delta, statement };
};

export default spam;
