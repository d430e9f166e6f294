import { privatePca } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { createLedger, fitPrivate } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { fanInUniform } from '../models';
import type { Recipe } from '../recipe';

/** The projection and the training share one ledger, and so one ε. */
const pca: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const baseline = flags.has('baseline');
  const ledger = createLedger();
  const projection = baseline
    ? undefined
    : await privatePca(train.x, { components: 60, noiseMultiplier: 16, ledger });
  const features = (x: tf.Tensor): tf.Tensor => {
    const pixels = tf.reshape(x, [-1, 784]);
    return projection ? tf.matMul(pixels, projection) : pixels;
  };

  const x = features(train.x);
  const hidden = { units: flags.number('units', 128), inputShape: x.shape.slice(1) };
  const model = tf.sequential({
    layers: [
      tf.layers.dense({ ...hidden, activation: 'relu', kernelInitializer: fanInUniform() }),
      tf.layers.dense({ units: 10, activation: 'softmax', kernelInitializer: fanInUniform() }),
    ],
  });
  const optimizer = tf.train.sgd(flags.number('lr', baseline ? 1 : 2));
  model.compile({ optimizer, loss: 'sparseCategoricalCrossentropy' });
  const { epsilon, delta, statement } = await fitPrivate(model, x, train.y, {
    epsilon: flags.number('epsilon', 0.5),
    delta: 1e-5,
    epochs: flags.number('epochs', 10),
    batchSize: 600,
    ledger,
  });
  const accuracy = accuracyOf(model, { x: features(test.x), y: test.y });
  return { accuracy, epsilon, delta, statement };
};

export default pca;
