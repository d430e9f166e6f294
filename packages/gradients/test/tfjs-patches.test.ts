// Every patch to TensorFlow.js acts while it is in place, and is removed afterwards, on a throw too.
import * as tf from '@tensorflow/tfjs';
import { beforeAll, describe, expect, it } from 'vitest';
import { clearCachedMasks, discardAddedLosses, withLayerCalls } from '../src/tfjs/layers';
import { watchRandomOperations, withMathRandom } from '../src/tfjs/random';
import { offTape, recordOnto, tapeDepth } from '../src/tfjs/tape';
import { watchUploads } from '../src/tfjs/uploads';
import { interceptAssignments } from '../src/tfjs/variables';

/** Everything global that a patch replaces. */
const globals = () => [
  Math.random,
  tf.engine().startScope,
  tf.engine().makeTensor,
  tf.Variable.prototype.assign,
  tf.engine().state.activeTape,
  tf.engine().state.gradientDepth,
];

tf.env().set('PROD', true);
beforeAll(() => tf.setBackend('cpu'));

/** Checks that `snapshot` is changed inside `patch`, and restored after a return and after a throw. */
function expectTemporary(patch, snapshot = globals) {
  const before = snapshot();
  const unchanged = () => snapshot().every((value, i) => value === before[i]);
  expect(patch(unchanged)).toBe(false);
  expect(unchanged()).toBe(true);
  const fail = () => {
    throw new Error('Failed inside.');
  };
  expect(() => patch(fail)).toThrow('Failed inside.');
  expect(unchanged()).toBe(true);
}

it('importing the package patches nothing, and checking a model leaves no patch', async () => {
  const classes = () => Object.keys(tf.serialization.SerializationMap.getMap().classNameMap);
  const [before, classesBefore] = [globals(), classes()];
  const { checkModel } = await import('../src');
  expect(globals()).toEqual(before);
  expect(classes()).toEqual(classesBefore);

  const layers = [tf.layers.dense({ units: 2, inputShape: [2] }), tf.layers.dropout({ rate: 0.5 })];
  expect(checkModel(tf.sequential({ layers })).verdict).toBe('fast');
  expect(globals()).toEqual(before);
  expect(layers.map((layer) => Object.hasOwn(layer, 'call'))).toEqual([false, false]);
});

describe('withMathRandom', () => {
  const draw = (value) =>
    withMathRandom(
      () => value,
      () => tf.randomNormal([3]).arraySync(),
    );

  it('seeds the random operations', () => {
    expect(draw(0.25)).toEqual(draw(0.25));
    expect(draw(0.25)).not.toEqual(draw(0.5));
  });

  it('is removed', () => expectTemporary((run) => withMathRandom(() => 0.5, run)));
});

describe('watchRandomOperations', () => {
  const seeded = () => tf.randomUniform([1], 0, 1, 'float32', 7);

  it('tells the innermost watcher of seeded random operations, and of no others', () => {
    const told = [];
    watchRandomOperations(
      () => told.push('outer'),
      () => {
        tf.add(1, 2);
        watchRandomOperations(() => told.push('inner'), seeded);
        seeded();
      },
    );
    seeded();
    expect(told).toEqual(['inner', 'outer']);
  });

  it('is removed', () => expectTemporary((run) => watchRandomOperations(() => {}, run)));
});

describe('watchUploads', () => {
  it('shows the values that become tensors, and still creates those', () => {
    const seen = [];
    const tensor = watchUploads(
      (values) => seen.push([...values]),
      () => tf.tensor([0.5, 2]),
    );
    expect(seen).toEqual([[0.5, 2]]);
    expect(tensor.arraySync()).toEqual([0.5, 2]);
  });

  it('is removed', () => expectTemporary((run) => watchUploads(() => {}, run)));
});

describe('interceptAssignments', () => {
  it('reports a write and suppresses it', () => {
    const [variable, written] = [tf.variable(tf.scalar(1)), []];
    interceptAssignments(
      (target) => written.push(target),
      () => variable.assign(tf.scalar(2)),
    );
    expect(written).toEqual([variable]);
    expect(variable.arraySync()).toBe(1);
  });

  it('is removed', () => expectTemporary((run) => interceptAssignments(() => {}, run)));
});

describe('recordOnto and offTape', () => {
  it('record the operations that are not taken off the tape', () => {
    const [tape, x] = [[], tf.scalar(1)];
    const depths = recordOnto(tape, () => {
      tf.neg(x);
      const off = offTape(() => (tf.exp(x), tapeDepth()));
      tf.zerosLike(x);
      return [off, tapeDepth()];
    });
    expect(tape.map(({ kernelName }) => kernelName)).toEqual(['Neg', 'ZerosLike']);
    expect(depths).toEqual([0, 1]);
  });

  it('restore the state of the tape', () => {
    expectTemporary((run) => recordOnto([], run));
    recordOnto([], () => expectTemporary(offTape));
  });
});

describe('withLayerCalls', () => {
  const call = () => tf.scalar(42);

  it('replaces the call of one layer, and not of its class', () => {
    const [layer, other] = [tf.layers.reLU(), tf.layers.reLU()];
    const run = () => [layer, other].map((each) => each.call(tf.scalar(1), {}).arraySync());
    expect(withLayerCalls(new Map([[layer, call]]), run)).toEqual([42, 1]);
  });

  it("is removed, and puts back a call that was the layer's own", () => {
    const layers = [tf.layers.reLU(), Object.assign(tf.layers.reLU(), { call: (x) => x })];
    expectTemporary(
      (run) => withLayerCalls(new Map(layers.map((layer) => [layer, call])), run),
      () => layers.flatMap((layer) => [layer.call, Object.hasOwn(layer, 'call')]),
    );
  });
});

it('discardAddedLosses removes the losses that were added, and keeps the earlier ones', () => {
  const layer = tf.layers.reLU();
  layer.addLoss(() => tf.scalar(1));
  expectTemporary(
    (run) => discardAddedLosses([layer], () => (layer.addLoss(() => tf.scalar(2)), run())),
    () => [layer.losses.length, layer.losses[0]],
  );
});

it('clearCachedMasks frees the masks of a cell, and leaves any other layer alone', () => {
  const masks = () => ({ dropoutMask: [tf.ones([1])], recurrentDropoutMask: tf.ones([1]) });
  const cell = Object.assign(tf.layers.gruCell({ units: 1 }), masks());
  const other = Object.assign(tf.layers.reLU(), masks());
  const before = tf.memory().numTensors;
  [cell, other].forEach(clearCachedMasks);
  expect([cell.dropoutMask, cell.recurrentDropoutMask]).toEqual([null, null]);
  expect(other.recurrentDropoutMask.isDisposed).toBe(false);
  expect(tf.memory().numTensors).toBe(before - 2);
});
