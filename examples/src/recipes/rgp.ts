import { rgp } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadFashionMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import type { Recipe } from '../recipe';

const lowRank: Recipe = async (flags) => {
  const { train, test } = loadFashionMnist(flags);
  const baseline = flags.has('baseline');
  const carriers = flags.choice('carriers', ['history', 'random']);
  const model = imageMlp([64], tf.train.sgd(flags.number('lr', 2)));
  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 1),
    delta: 1e-5,
    epochs: flags.number('epochs', 10),
    batchSize: 600,
    plugins: baseline ? [] : [rgp({ rank: flags.number('rank', 8), carriers })],
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default lowRank;
