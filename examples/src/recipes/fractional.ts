import { fractionalMemory } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import type { Recipe } from '../recipe';

/** The paper's network and settings on 5,000 digits. Its σ = 1.1 is a multiplier of σ/β. */
const fractional: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const baseline = flags.has('baseline');
  const model = imageMlp([64, 32], tf.train.sgd(flags.number('lr', baseline ? 1.6 : 0.8)), 'tanh');
  const [x, y] = [tf.slice(train.x, 0, 5000), tf.slice(train.y, 0, 5000)];
  const { epsilon, delta, statement } = await fitPrivate(model, x, y, {
    noiseMultiplier: 1.1 / 0.9,
    delta: 1e-5,
    steps: flags.number('steps', 250),
    batchSize: 200,
    plugins: baseline ? [] : [fractionalMemory({ beta: flags.number('beta', 0.9) })],
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default fractional;
