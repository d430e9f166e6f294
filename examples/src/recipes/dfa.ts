import { dfa } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadFashionMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import type { Recipe } from '../recipe';

/** The paper's dense network, trained with Adam. */
const feedbackAlignment: Recipe = async (flags) => {
  const { train, test } = loadFashionMnist(flags);
  const baseline = flags.has('baseline');
  const model = imageMlp([128, 256], tf.train.adam(flags.number('lr', 0.01)), 'sigmoid');
  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 2),
    delta: 1e-5,
    epochs: flags.number('epochs', 10),
    batchSize: 1000,
    plugins: baseline ? [] : [dfa({ feedbackNorm: flags.number('feedback', 0.9) })],
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default feedbackAlignment;
