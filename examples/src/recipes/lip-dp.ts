import { clipInputs, flatClip, lipDp } from '@privgrad/clipping';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadAdult } from '../data/adult';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { fanInUniform, imageMlp } from '../models';
import type { Recipe } from '../recipe';

const ADULT = { inputNorm: 3, weightNorm: 4, temperature: 1, lr: 0.01, baselineLr: 0.03 };
const MNIST = { inputNorm: 5, weightNorm: 4, temperature: 1, lr: 0.003, baselineLr: 0.01 };

function tableMlp(features: number, optimizer: tf.Optimizer): tf.Sequential {
  const kernelInitializer = fanInUniform();
  const model = tf.sequential({
    layers: [
      tf.layers.dense({ units: 16, activation: 'relu', inputShape: [features], kernelInitializer }),
      tf.layers.dense({ units: 1, activation: 'sigmoid', kernelInitializer }),
    ],
  });
  model.compile({ optimizer, loss: 'binaryCrossentropy' });
  return model;
}

/** MNIST, or Adult with `--data FOLDER`. */
const lipDpRecipe: Recipe = async (flags) => {
  const [folder, baseline] = [flags.text('data'), flags.has('baseline')];
  const { train, test } = folder ? loadAdult(flags, folder) : loadMnist(flags);
  const tuned = folder ? ADULT : MNIST;
  const optimizer = tf.train.adam(flags.number('lr', baseline ? tuned.baselineLr : tuned.lr));
  const model = folder ? tableMlp(train.x.shape[1]!, optimizer) : imageMlp([32], optimizer);
  const inputNorm = flags.number('input-norm', tuned.inputNorm);
  const clip = baseline
    ? flatClip({ clipNorm: flags.number('clip', 1) })
    : lipDp({
        inputNorm,
        weightNorm: flags.number('weight-norm', tuned.weightNorm),
        temperature: flags.number('temperature', tuned.temperature),
        variant: flags.choice('variant', ['clip', 'fix'] as const),
      });

  const { epsilon, delta, statement } = await fitPrivate(model, train.x, train.y, {
    epsilon: flags.number('epsilon', 1),
    delta: 1e-5,
    epochs: flags.number('epochs', folder ? 10 : 5),
    batchSize: flags.number('batch', 1024),
    plugins: [clip],
    progress: true,
  });
  const x = baseline ? test.x : clipInputs(test.x, inputNorm);
  return { accuracy: accuracyOf(model, { ...test, x }), epsilon, delta, statement };
};

export default lipDpRecipe;
