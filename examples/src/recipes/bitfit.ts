import { biasOnly } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadFashionMnist, loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import type { Recipe } from '../recipe';

const RATES = { head: 0.02, biases: 0.05, 'two-phase': 0.005, baseline: 0.005 };

/**
 * Pretrains on MNIST, which plays public data, and fine-tunes on Fashion-MNIST. By default the
 * biases and the output layer are trained; `--variant` has the others, and `--baseline` trains all.
 */
const bitfit: Recipe = async (flags) => {
  const variant = flags.has('baseline')
    ? 'baseline'
    : flags.choice('variant', ['head', 'biases', 'two-phase']);
  const { train, test } = loadFashionMnist(flags);
  // --data names the private images, so it must not redirect the public ones.
  const { train: digits } = loadMnist({ ...flags, text: () => undefined });
  const model = imageMlp([128, 256], tf.train.adam(0.002));
  await model.fit(digits.x, digits.y, { epochs: 1, batchSize: 256, verbose: 0 });

  const optimizer = tf.train.adam(flags.number('lr', RATES[variant]));
  model.compile({ optimizer, loss: 'sparseCategoricalCrossentropy' });
  const plugins = {
    head: [biasOnly({ also: [model.layers.at(-1)!] })],
    biases: [biasOnly()],
    'two-phase': [biasOnly({ fullEpochs: 1 })],
    baseline: [],
  }[variant];
  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 2),
    delta: 1e-5,
    epochs: flags.number('epochs', 4),
    batchSize: 1000,
    clipNorm: 0.1,
    plugins,
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default bitfit;
