import { flatClip, groupClip } from '@privgrad/clipping';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadFashionMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { tanhCnn } from '../models';
import type { Recipe } from '../recipe';

/** A short run on Fashion-MNIST. ε is the same whatever --groups and --rule say. */
const groupWise: Recipe = async (flags) => {
  const { train, test } = loadFashionMnist(flags);
  const model = tanhCnn(tf.train.momentum(flags.number('lr', 0.2), 0.9));
  const clip = flags.has('baseline')
    ? flatClip()
    : groupClip({
        groups: flags.choice('groups', ['layer', 'parameter', 'type', 'all-layer'] as const),
        rule: flags.choice('rule', ['automatic', 'hard', 'psac', 'global'] as const),
      });

  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 2),
    delta: 1e-5,
    epochs: flags.number('epochs', 3),
    batchSize: 512,
    plugins: [clip],
    progress: true,
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default groupWise;
