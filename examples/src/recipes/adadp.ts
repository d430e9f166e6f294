import { adaDp, privateAdam, privateRmsProp } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import type { Recipe } from '../recipe';

const RATES = { scales: 0.004, rmsprop: 0.004, adam: 0.002, baseline: 2 };

/** `--variant rmsprop` drops the scales, and `--variant adam` is private Adam alone. */
const adadp: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const variant = flags.has('baseline')
    ? 'baseline'
    : flags.choice('variant', ['scales', 'rmsprop', 'adam']);
  const learningRate = flags.number('lr', RATES[variant]);
  const plugins = {
    scales: [adaDp(), privateRmsProp({ learningRate })],
    rmsprop: [privateRmsProp({ learningRate })],
    adam: [privateAdam({ learningRate })],
    baseline: [],
  }[variant];
  const model = imageMlp([64], tf.train.sgd(learningRate));
  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 1),
    delta: 1e-5,
    epochs: flags.number('epochs', 10),
    batchSize: 600,
    plugins,
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default adadp;
