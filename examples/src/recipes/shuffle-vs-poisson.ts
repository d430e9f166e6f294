import type { Plugin } from '@privgrad/core';
import { poisson, shuffle } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { tanhCnn } from '../models';
import type { Recipe } from '../recipe';

/** What shuffling costs: at the noise of a Poisson run, and at its ε. */
const shuffleVsPoisson: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  const [batchSize, epsilon, delta] = [500, flags.number('epsilon', 3), 1e-5];

  async function run(
    sampler: Plugin,
    noise: { epsilon: number } | { noiseMultiplier: number },
    learningRate: number,
  ): Promise<{ sampler: string; noiseMultiplier: number; epsilon: number; accuracy: number }> {
    const model = tanhCnn(tf.train.momentum(learningRate, 0.9));
    const settings = {
      delta,
      epochs: flags.number('epochs', 5),
      clipNorm: 0.1,
      plugins: [sampler],
    };
    const { noiseMultiplier, epsilon } = await fitPrivate(model, train.x, train.y, {
      ...noise,
      ...settings,
    });
    return { sampler: sampler.name, noiseMultiplier, epsilon, accuracy: accuracyOf(model, test) };
  }

  const first = await run(poisson({ batchSize }), { epsilon }, 1);
  const runs = [
    first,
    await run(shuffle({ batchSize }), { noiseMultiplier: first.noiseMultiplier }, 1),
    // More noise calls for smaller steps.
    await run(shuffle({ batchSize }), { epsilon }, flags.number('lr', 0.4)),
  ];
  return { accuracy: first.accuracy, epsilon: first.epsilon, delta, runs };
};

export default shuffleVsPoisson;
