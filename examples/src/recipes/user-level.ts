import { perUser } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { hashedWords, loadMail } from '../data/spam';
import { accuracyOf } from '../data/split';
import type { Recipe } from '../recipe';

const BUCKETS = 4096;
const LENGTH = 128;

/** A spam filter that hides each sender with all their messages, not each message. */
const userLevel: Recipe = async (flags) => {
  const mail = loadMail(flags.has('validate'));
  const [train, test] = [mail.train, mail.test].map((part) => hashedWords(part, BUCKETS, LENGTH));
  const users = mail.train.map(({ sender }) => sender);
  const model = tf.sequential({
    layers: [
      tf.layers.embedding({ inputDim: BUCKETS, outputDim: 4, inputLength: LENGTH }),
      tf.layers.globalAveragePooling1d({}),
      tf.layers.dense({ units: 1, activation: 'sigmoid' }),
    ],
  });
  model.compile({ optimizer: tf.train.adam(flags.number('lr', 0.05)), loss: 'binaryCrossentropy' });

  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 3),
    delta: 1e-5,
    epochs: flags.number('epochs', 30),
    clipNorm: flags.number('clip', 1),
    plugins: [perUser({ users, batchSize: 256, maxRowsPerUser: 8 })],
  });

  const sizes = { senders: new Set(users).size, messages: users.length };
  return { accuracy: accuracyOf(model, test), ...sizes, epsilon, delta, statement };
};

export default userLevel;
