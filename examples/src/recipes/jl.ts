import { flatClip, jlClip } from '@privgrad/clipping';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp, tanhCnn } from '../models';
import type { Recipe } from '../recipe';

/** With --noise, the noise is fixed in place of ε, which shows what the estimates cost in ε. */
const jl: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const optimizer = tf.train.momentum(flags.number('lr', 0.1), 0.9);
  const model = flags.has('cnn') ? tanhCnn(optimizer) : imageMlp([32], optimizer);
  const clip = flags.has('baseline')
    ? flatClip()
    : jlClip({ projections: flags.number('projections', 30) });

  const { epsilon, delta, noiseMultiplier, statement } = await fitPrivate(model, train.x, train.y, {
    ...(flags.has('noise')
      ? { noiseMultiplier: flags.number('noise', 1.1) }
      : { epsilon: flags.number('epsilon', 1) }),
    delta: 1e-5,
    epochs: flags.number('epochs', 2),
    batchSize: 256,
    plugins: [clip],
    progress: true,
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, noiseMultiplier, statement };
};

export default jl;
