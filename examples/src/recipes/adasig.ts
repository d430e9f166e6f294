import { adaSig, flatClip } from '@privgrad/clipping';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadFashionMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { tanhCnn } from '../models';
import type { Recipe } from '../recipe';

/** The settings of AdaSig and of its baseline are those published by Moradi Kalarde and others. */
const adasig: Recipe = async (flags) => {
  const { train, test } = loadFashionMnist(flags);
  const baseline = flags.has('baseline');
  const model = tanhCnn(tf.train.momentum(flags.number('lr', baseline ? 4 : 0.4), 0.9));
  const clip = baseline
    ? flatClip({ clipNorm: flags.number('clip', 0.1) })
    : adaSig({
        slope: flags.number('slope', 1),
        learningRate: flags.number('slope-lr', 0.01),
        split: flags.has('tight') ? 'tight' : undefined,
      });

  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 3),
    delta: 1e-5,
    epochs: flags.number('epochs', 40),
    batchSize: 2048,
    plugins: [clip],
    progress: true,
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default adasig;
