import { correlatedNoise } from '@privgrad/matrix-mf';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { loadFashionMnist } from '../data/images';
import { type Split, accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import type { Recipe } from '../recipe';

const METHODS = ['dpsgd', 'tree', 'blt', 'banded'] as const;
const DELTA = 1e-5;
const SWEEP = [0.2, 0.4, 0.8, 1.6];
/** The best learning rates of `--validate --sweep --seeds 1`, for ε = 1 and for ε = 8. */
const TUNED = { dpsgd: [0.4, 0.8], tree: [0.2, 1.6], blt: [0.4, 1.6], banded: [0.8, 1.6] };

interface Trial {
  readonly method: (typeof METHODS)[number];
  readonly epsilon: number;
  readonly learningRate: number;
}

async function train(
  { method, epsilon, learningRate }: Trial,
  data: Split,
  seed: number,
): Promise<{ epsilon: number; accuracy: number; statement: string }> {
  const optimizer = tf.train.momentum(learningRate, 0.9);
  const model = imageMlp([32], optimizer, 'tanh');
  const report = await fitPrivate(model, data.train.x, data.train.y, {
    epsilon,
    delta: DELTA,
    epochs: 2,
    batchSize: 500,
    clipNorm: 1,
    seed,
    plugins: method === 'dpsgd' ? [] : [correlatedNoise({ strategy: method })],
  });
  const accuracy = accuracyOf(model, data.test);
  model.dispose();
  optimizer.dispose();
  return { epsilon: report.epsilon, accuracy, statement: report.statement };
}

/**
 * DP-SGD against three kinds of correlated noise, each with the sampler that suits it. `--method`,
 * `--epsilon` and `--seeds` narrow the comparison. The headline figures are those of the last row.
 */
const comparison: Recipe = async (flags) => {
  const data = loadFashionMnist(flags);
  const one = flags.has('baseline') || flags.has('method');
  const methods = one ? [flags.choice('method', METHODS)] : METHODS;
  const epsilons = flags.has('epsilon') ? [flags.number('epsilon', 8)] : [1, 8];
  const trials = epsilons.flatMap((epsilon) =>
    methods.flatMap((method) => {
      const tuned = flags.number('learning-rate', TUNED[method][epsilon < 3 ? 0 : 1]);
      const rates = flags.has('sweep') ? SWEEP : [tuned];
      return rates.map((learningRate): Trial => ({ method, epsilon, learningRate }));
    }),
  );

  const table = [];
  let statement = '';
  for (const trial of trials) {
    const runs = [];
    for (let seed = 0; seed < Math.max(1, flags.number('seeds', 3)); seed++) {
      runs.push(await train(trial, data, seed));
    }
    const accuracies = runs.map((run) => run.accuracy);
    const accuracy = accuracies.reduce((a, b) => a + b) / runs.length;
    table.push({ ...trial, epsilon: runs[0].epsilon, accuracy, accuracies });
    statement = runs[0].statement;
    console.error(JSON.stringify(table.at(-1)));
  }
  const { epsilon, accuracy } = table.at(-1)!;
  return { epsilon, delta: DELTA, accuracy, statement, table };
};

export default comparison;
