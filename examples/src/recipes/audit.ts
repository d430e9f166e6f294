import { auditPipeline, membershipScore } from '@privgrad/audit';
import { flatClip } from '@privgrad/clipping';
import { type Plugin, createTrainer } from '@privgrad/core';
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
  const bug = flags.choice('bug', BUGS);
  const plugins: Plugin[] = withBug(bug, poisson({ batchSize: 500 }), flatClip());
  const pipeline = {
    model: imageMlp([32], tf.train.sgd(1)),
    plugins,
    budget: { epsilon: flags.number('epsilon', 1), delta: 1e-5 },
    epochs: flags.number('epochs', 3),
  };

  const { epsilonLowerBound, largestPossible, refuted } = await auditPipeline(
    pipeline,
    train.x,
    train.y,
    {
      canaries: flags.number('canaries', 1000),
    },
  );

  const { epsilon, delta } = await createTrainer(pipeline).fit(train.x, train.y);
  const membership = await membershipScore(pipeline.model, {
    members: [train.x, train.y],
    nonMembers: [test.x, test.y],
  });
  const accuracy = accuracyOf(pipeline.model, test);
  return { bug, epsilon, delta, epsilonLowerBound, largestPossible, refuted, accuracy, membership };
};

export default audit;
