import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { membershipScore } from '../src';
import { scoreLosses } from '../src/membership';

const mean = (values) => values.reduce((a, b) => a + b) / values.length;
const varianceOfMean = (values) =>
  mean(values.map((v) => (v - mean(values)) ** 2)) / (values.length - 1);

it('agrees with a count over all pairs and thresholds, ties included', () => {
  const losses = fc.array(fc.oneof(fc.nat(30), fc.constant(Infinity)), {
    minLength: 2,
    maxLength: 130,
    size: 'max',
  });
  fc.assert(
    fc.property(losses, losses, (ins, outs) => {
      const wins = (a, b) => (a < b ? 1 : a === b ? 0.5 : 0);
      const byMember = ins.map((a) => mean(outs.map((b) => wins(a, b))));
      const byOther = outs.map((b) => mean(ins.map((a) => wins(a, b))));
      const rates = [-1, ...ins, ...outs].map((t) =>
        [ins, outs].map((all) => mean(all.map((v) => +(v <= t)))),
      );
      const score = scoreLosses(Float64Array.from(ins), Float64Array.from(outs));
      expect(score.auc).toBeCloseTo(mean(byMember), 10);
      expect(score.aucError ** 2).toBeCloseTo(
        varianceOfMean(byMember) + varianceOfMean(byOther),
        10,
      );
      expect(score.advantage).toBeCloseTo(Math.max(...rates.map(([a, b]) => a - b)), 10);
      const curve = rates.toSorted(([a, b], [c, d]) => a + b - c - d);
      const after = curve.findIndex(([, accused]) => accused > 0.01);
      const [[y0, x0], [y1, x1]] = curve.slice(after - 1);
      expect(score.foundAtOnePercent).toBeCloseTo(y0 + ((y1 - y0) * (0.01 - x0)) / (x1 - x0), 10);
    }),
  );
});

it('scores layers models and function models, from tensors or a source, and frees its tensors', async () => {
  const model = tf.sequential({
    layers: [tf.layers.dense({ units: 1, inputShape: [1], kernelInitializer: 'ones' })],
  });
  const x = tf.range(0, 300);
  const [members, nonMembers] = [
    [x, x],
    [x, tf.add(x, 1)],
  ];
  const source = {
    size: 300,
    read: (rows) => ({
      inputs: [tf.tensor(rows, [rows.length, 1])],
      targets: [tf.fill([rows.length, 1], NaN)],
    }),
  };
  const plain = {
    variables: [tf.variable(tf.scalar(0))],
    losses: ({ inputs, targets }) => tf.sum(tf.abs(tf.sub(inputs[0], targets[0])), 1),
  };
  const [before, loss] = [tf.memory().numTensors, 'meanSquaredError'];
  const perfect = { auc: 1, aucError: 0, advantage: 1, foundAtOnePercent: 1 };
  expect(await membershipScore(model, { members, nonMembers, loss })).toEqual(perfect);
  expect(await membershipScore(model, { members, nonMembers: source, loss })).toEqual(perfect);
  expect(await membershipScore(plain, { members, nonMembers })).toEqual(perfect);
  expect(await membershipScore(model, { members, nonMembers: members, loss })).toMatchObject({
    auc: 0.5,
    advantage: 0,
  });
  expect(tf.memory().numTensors).toBe(before);
  await expect(membershipScore(model, { members, loss })).rejects.toThrow(
    /nonMembers must be \[x, y\]/,
  );
});
