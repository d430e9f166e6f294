import { perUser } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadMail, wordPresence } from '../data/spam';
import { type Labelled, accuracyOf } from '../data/split';
import type { Recipe } from '../recipe';

const BUCKETS = 2048;

/** A spam filter that hides each sender with all their messages, not each message. */
const userLevel: Recipe = async (flags) => {
  const mail = loadMail(flags.has('validate'));
  // Training weighs senders alike, so the headline score does too: one message for each.
  const oneEach = [...new Map(mail.test.map((message) => [message.sender, message])).values()];
  const [train, test, all] = [mail.train, oneEach, mail.test].map((part) =>
    wordPresence(part, BUCKETS),
  );
  const users = mail.train.map(({ sender }) => sender);
  const dense = tf.layers.dense({ units: 1, activation: 'sigmoid', inputShape: [BUCKETS] });
  const model = tf.sequential({ layers: [dense] });
  model.compile({ optimizer: tf.train.sgd(flags.number('lr', 10)), loss: 'binaryCrossentropy' });

  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 3),
    delta: 1e-5,
    epochs: flags.number('epochs', 30),
    clipNorm: flags.number('clip', 1),
    plugins: [perUser({ users, batchSize: 256, maxRowsPerUser: 8 })],
  });

  const largerClass = ({ y }: Labelled): number => 0.5 + Math.abs(tf.mean(y).dataSync()[0] - 0.5);
  return {
    accuracy: accuracyOf(model, test),
    largerClass: largerClass(test),
    byMessage: { accuracy: accuracyOf(model, all), largerClass: largerClass(all) },
    senders: new Set(users).size,
    ...{ epsilon, delta, statement },
  };
};

export default userLevel;
