import { auditPipeline, membershipScore } from '@privgrad/audit';
import { flatClip } from '@privgrad/clipping';
import { createTrainer } from '@privgrad/core';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { loadMnist } from '../data/images';
import { accuracyOf } from '../data/split';
import { imageMlp } from '../models';
import { BUGS, withBug } from '../planted-bugs';
import type { Recipe } from '../recipe';

/** Audits DP-SGD, then trains it without canaries and attacks the model. `--bug` plants a bug. */
const audit: Recipe = async (flags) => {
  const { train, test } = loadMnist(flags);
  // A random split: MNIST's test rows are easier than its training rows, so they would not do.
  const order = Int32Array.from(tf.util.createShuffledIndices(train.y.size));
  const half = order.length >> 1;
  const [members, nonMembers] = [order.slice(0, half), order.slice(half)].map((rows) => {
    return [tf.gather(train.x, rows), tf.gather(train.y, rows)] as const;
  });
  const bug = flags.choice('bug', BUGS);
  const plugins = withBug(bug, poisson({ batchSize: 1000 }), flatClip());
  const pipeline = {
    model: imageMlp([32], tf.train.sgd(1)),
    plugins,
    budget: { epsilon: flags.number('epsilon', 1), delta: 1e-5 },
    epochs: flags.number('epochs', 3),
  };

  const canaries = flags.number('canaries', 1000);
  const result = await auditPipeline(pipeline, ...members, { canaries });
  const { epsilonLowerBound, largestPossible, refuted } = result;

  const { epsilon, delta } = await createTrainer(pipeline).fit(...members);
  const membership = await membershipScore(pipeline.model, { members, nonMembers });
  const accuracy = accuracyOf(pipeline.model, test);
  return { bug, epsilon, delta, epsilonLowerBound, largestPossible, refuted, accuracy, membership };
};

export default audit;
