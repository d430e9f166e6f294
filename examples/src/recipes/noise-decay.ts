import { noiseDecay } from '@privgrad/optimizers';
import { shuffle } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import type { Recipe } from '../recipe';

/** Reshuffled batches of 600 and ρ = 0.78125, which is ε = 5.68, as in the paper. */
const decayingNoise: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const baseline = flags.has('baseline');
  const decay = noiseDecay({ kind: 'exponential', rate: flags.number('rate', 0.05) });
  const model = imageMlp([64], tf.train.sgd(flags.number('lr', 1)));
  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 5.68),
    delta: 1e-5,
    epochs: flags.number('epochs', 10),
    plugins: [shuffle({ batchSize: 600 }), ...(baseline ? [] : [decay])],
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default decayingNoise;
