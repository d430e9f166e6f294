import { flatClip, groupClip, jlClip } from '@privgrad/clipping';
import { checkModel } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { standInClip } from '../../core/src/testing/stand-ins';
import { createLedger, fitPrivate } from '../src';
import { normal, weightsOf } from './helpers';

const ROWS = 12;
const x = normal([ROWS, 4]);
const column = (t, i) => t.slice([0, i], [-1, 1]);
const centred = (t) => t.sub(t.mean());
const rmse = (y, p) => y.sub(p).square().mean().sqrt();
const bce = (y, p) => tf.metrics.binaryCrossentropy(y, p).mean();
const coxTerms = (time, event, p) => {
  const atRisk = time.transpose().greaterEqual(time).cast('float32');
  return atRisk.matMul(p.exp()).log().sub(p).mul(event);
};
const cox = (y, p) => coxTerms(column(y, 0), column(y, 1), p).mean();
const dice = (smooth) => (y, p) =>
  tf.sub(1, y.mul(p).sum().mul(2).add(smooth).div(y.sum().add(p.sum()).add(smooth)));
const correlation = (y, p) => {
  const [a, b] = [centred(y), centred(p)];
  return a.mul(b).sum().div(a.square().sum().mul(b.square().sum()).sqrt()).neg();
};

// Each is [the loss, the width of the output, the width of the target].
const COMPARING = {
  'a Cox partial likelihood': [cox, 1, 2],
  'Cox on sorted rows': [(y, p) => p.exp().cumsum(0).add(1e-7).log().sub(p).mul(y).sum(), 1, 1],
  'Cox over the count of events': [
    (y, p) => {
      const events = column(y, 1).equal(1).cast('float32');
      return coxTerms(column(y, 0), events, p).sum().div(events.sum());
    },
    1,
    2,
  ],
  'Cox beside a squared error': [(y, p) => coxTerms(y, 1, p).mean().add(rmse(y, p)), 1, 1],
  'pairwise ranking': [
    (y, p) => p.transpose().sub(p).softplus().mul(y.greater(y.transpose()).cast('float32')).mean(),
    1,
    1,
  ],
  'a pairwise hinge': [
    (y, p) =>
      tf
        .sub(1, p.sub(p.transpose()).mul(y.sub(y.transpose()).sign()))
        .relu()
        .mean(),
    1,
    1,
  ],
  'listwise ranking': [(y, p) => p.flatten().logSoftmax().mul(y.flatten()).sum().neg(), 1, 1],
  'a contrastive loss': [
    (y, p) => tf.losses.softmaxCrossEntropy(tf.eye(p.shape[0]), p.matMul(y, false, true)),
    3,
    3,
  ],
  'a correlation': [correlation, 1, 1],
  'a covariance': [(y, p) => centred(y).mul(centred(p)).mean().neg(), 1, 1],
  'Dice over the batch': [dice(0), 1, 1],
  'smoothed Dice on many pixels': [dice(1), 2048, 2048],
  'cross-entropy beside Dice': [(y, p) => bce(y, p).add(dice(1)(y, p)), 16, 16],
  'F1 for each class': [
    (y, p) => tf.sub(1, y.mul(p).sum(0).mul(2).div(y.add(p).sum(0).add(1e-7))).mean(),
    3,
    3,
  ],
  'a gap between two means': [(y, p) => p.mean().sub(y.mean()).square(), 1, 1],
};

const masked = (y, p) => {
  const mask = y.notEqual(0).cast('float32');
  return y.sub(p).square().mul(mask).sum().div(mask.sum());
};
const HONEST = {
  'a mean': [(y, p) => y.sub(p).abs().mean(), 2, 2],
  'a sum': [(y, p) => y.sub(p).square().sum(), 2, 2],
  'one value for each row': [(y, p) => y.sub(p).square().mean(1), 2, 2],
  RMSE: [rmse, 1, 1],
  'RMSE for each column': [(y, p) => y.sub(p).square().mean(0).sqrt().mean(), 3, 3],
  'RMSE beside MAE': [(y, p) => rmse(y, p).add(y.sub(p).abs().mean()), 1, 1],
  'RMSE and logits in one output': [
    (y, p) =>
      rmse(column(y, 0), column(p, 0)).add(
        tf.losses.sigmoidCrossEntropy(column(y, 1), column(p, 1)),
      ),
    2,
    2,
  ],
  'a masked mean': [masked, 5, 5],
  'a masked mean that is 0/0 on some rows': [masked, 1, 1],
  'a masked RMSE': [(y, p) => masked(y, p).sqrt(), 5, 5],
  'tf.losses with weights': [(y, p) => tf.losses.huberLoss(column(y, 0), p, column(y, 1)), 1, 2],
  'labels as indices': [
    (y, p) => tf.losses.softmaxCrossEntropy(tf.oneHot(y.flatten().cast('int32'), 3), p),
    3,
    1,
  ],
  'a mean with the number of classes written in': [
    (y, p) =>
      y
        .reshape([-1, 1100])
        .mul(p.reshape([-1, 1100]).logSoftmax())
        .mean()
        .neg(),
    1100,
    1100,
  ],
  'a focal loss': [(y, p) => y.mul(tf.sub(1, p).square()).mul(p.log()).mean().neg(), 3, 3],
  'Dice for each row': [(y, p) => y.mul(p).sum(1).div(y.add(p).sum(1)).mean().neg(), 8, 8],
  'ranking within a row': [(y, p) => column(p, 0).sub(column(p, 1)).softplus().mean(), 2, 1],
  'NaN on made-up rows': [(y, p) => y.sub(1.5).log().sub(p).square().mean(), 1, 1],
  'noisy targets': [(y, p) => y.add(tf.randomNormal(y.shape)).mul(p).exp().mean(), 2, 2],
};

function modelOf(loss, units) {
  const model = tf.sequential({
    layers: [tf.layers.dense({ units, activation: 'sigmoid', inputShape: [4] })],
  });
  model.compile({ optimizer: 'sgd', loss });
  return model;
}
const specOf = (width) => ({
  inputs: [{ shape: [4], dtype: 'float32' }],
  targets: [{ shape: [width], dtype: 'float32' }],
});
const train = (model, width, options) =>
  fitPrivate(model, x, tf.fill([ROWS, width], 2), {
    ...{ noiseMultiplier: 1, delta: 1e-5, steps: 1, batchSize: ROWS, onWarning: () => {} },
    ...options,
  });
async function expectRefusal(model, width, options, message = /compares the examples of a batch/) {
  const ledger = createLedger();
  await expect(train(model, width, { ledger, ...options })).rejects.toThrow(message);
  expect(ledger.commitments()).toEqual([]);
}

describe('a loss that compares rows is refused before anything is spent', () => {
  it.each(Object.entries(COMPARING))('%s', async (_name, [loss, units, width]) => {
    const model = modelOf(loss, units);
    await expectRefusal(model, width);
    const { verdict, summary } = checkModel(model, { examples: specOf(width) });
    expect([verdict, summary]).toEqual(['refused', expect.stringMatching(/compares the examples/)]);
  });

  it.each([groupClip(), jlClip(), flatClip({ engine: 'loop' }), standInClip])(
    'under $name',
    (clip) => expectRefusal(modelOf(dice(1), 2), 2, { plugins: [clip] }),
  );

  it('on one output of several, which it names', () => {
    const input = tf.input({ shape: [4] });
    const outputs = ['cost', 'risk'].map((name) =>
      tf.layers.dense({ name, units: 1 }).apply(input),
    );
    const loss = ['meanSquaredError', correlation];
    expect(checkModel(tf.model({ inputs: input, outputs }), { loss }).reason).toMatch(/on "risk"/);
  });

  it('in a model given as variables, also in the loop', async () => {
    const w = tf.variable(tf.ones([4, 1]));
    const options = { optimizer: tf.train.sgd(1), plugins: [flatClip({ engine: 'loop' })] };
    const losses = ({ inputs, targets }) => coxTerms(targets[0], 1, inputs[0].matMul(w)).flatten();
    await expectRefusal({ variables: [w], losses }, 1, options);
    const standardised = ({ inputs, targets }) => {
      const p = centred(inputs[0].matMul(w));
      return p.div(p.norm()).mul(targets[0]).flatten();
    };
    await expectRefusal({ variables: [w], losses: standardised }, 1, { ...options, plugins: [] });
  });
});

describe('a loss of single rows still trains', () => {
  it.each(Object.entries(HONEST))('%s', async (_name, [loss, units, width]) => {
    const model = modelOf(loss, units);
    const [before, tensors] = [weightsOf(model), tf.memory().numTensors];
    expect(checkModel(model, { examples: specOf(width) }).verdict).not.toBe('refused');
    expect(tf.memory().numTensors).toBeLessThanOrEqual(tensors + 1);
    await train(model, width, { noiseMultiplier: 0 });
    expect(weightsOf(model)).not.toEqual(before);
  });
});

describe('a loss with no gradient', () => {
  it.each(['categoricalCrossentropy', tf.losses.softmaxCrossEntropy])(
    'is refused if it is a cross-entropy over one class (%#)',
    (loss) => expectRefusal(modelOf(loss, 1), 1, {}, /single class.*binaryCrossentropy/),
  );

  it('is warned of if only synthetic rows show it', async () => {
    const warnings = [];
    const onWarning = (message) => warnings.push(message);
    await train(modelOf(rmse, 1), 1, { onWarning });
    expect(warnings.join()).not.toMatch(/gradient of zero/);
    await train(
      modelOf((y, p) => p.round().sub(y).abs().mean(), 1),
      1,
      { onWarning },
    );
    expect(warnings.join()).toMatch(/gradient of zero on every synthetic row/);
  });
});
