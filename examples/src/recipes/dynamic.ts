import { dynamicDp, learningRateSchedule } from '@privgrad/optimizers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { tanhCnn } from '../models';
import type { Recipe } from '../recipe';

/** `--baseline` is plain DP-SGD. `--control` is DP-SGD with a falling learning rate. */
const dynamic: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const [baseline, control] = [flags.has('baseline'), flags.has('control')];
  const decay = flags.number('decay', 3);
  const schedule = control
    ? learningRateSchedule({ kind: 'exponential', final: 1 / decay })
    : dynamicDp({ clipDecay: decay, noiseDecay: flags.number('noise-decay', 1.5) });
  const model = tanhCnn(tf.train.sgd(flags.number('lr', baseline ? 0.5 : 1)));
  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 0.4),
    delta: 1 / 600_000,
    epochs: flags.number('epochs', 6),
    batchSize: flags.number('batch', 500),
    clipNorm: flags.number('clip', 1),
    plugins: baseline ? [] : [schedule],
  });
  return { accuracy: accuracyOf(model, test), epsilon, delta, statement };
};

export default dynamic;
