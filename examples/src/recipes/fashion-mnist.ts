import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadFashionMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { tanhCnn } from '../models';
import type { Recipe } from '../recipe';

/** The settings are those published by Tramèr and Boneh. */
const fashionMnist: Recipe = async (flags) => {
  const { train, test } = loadFashionMnist(flags);
  const model = tanhCnn(tf.train.momentum(4, 0.9));
  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    noiseMultiplier: 2.15,
    delta: 1e-5,
    steps: flags.number('steps', 1160),
    batchSize: 2048,
    clipNorm: 0.1,
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default fashionMnist;
