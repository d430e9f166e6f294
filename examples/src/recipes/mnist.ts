import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate, saveModel } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { tanhCnn } from '../models';
import type { Recipe } from '../recipe';

const mnist: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const model = tanhCnn(tf.train.momentum(flags.number('lr', 1), 0.9));

  const report = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 3),
    delta: 1e-5,
    epochs: flags.number('epochs', 10),
    batchSize: flags.number('batch', 512),
    clipNorm: 0.1,
    progress: true,
  });

  const saved = flags.text('out') ?? join('out', 'mnist');
  await saveModel(saved, model, report);
  const { epsilon, delta, statement } = report;
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement, saved };
};

export default mnist;
