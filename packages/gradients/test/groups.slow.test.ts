import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { blocks } from '../src';
import { chunkOf, clipTo, expectClose, linear, random, randomChunk, setUp, stack } from './helpers';

/** The sums as typed arrays, since these cases are too large for lists. */
function weigh({ source, step }, chunk, groups) {
  const { sums } = tf.tidy(() => ({
    sums: source.weigh(chunk, step, { groups, rules: [clipTo(1)] }).sums,
  }));
  return Object.values(sums[0]).flatMap((sum) => [...sum.dataSync()]);
}

describe('groups that finish during the backward pass', () => {
  it('are freed, which lowers the peak memory and changes no result', async () => {
    const layers = Array.from({ length: 10 }, () => tf.layers.dense({ units: 64, useBias: false }));
    const model = stack([8, 64], ...layers);
    for (const weight of model.weights) weight.write(random(weight.shape, 0.2));
    const chunk = randomChunk(model, 1024);
    const [early, late] = ['auto', 'two-pass'].map((engine) => setUp(model, chunk, { engine }));
    const byLayer = early.names.map((name) => [name]);
    const peak = async (groups) => {
      const base = tf.memory().numBytes;
      return (await tf.profile(() => void weigh(early, chunk, groups))).peakBytes - base;
    };
    expect(await peak(byLayer)).toBeLessThan(0.85 * (await peak([early.names])));
    expectClose(weigh(early, chunk, byLayer), weigh(late, chunk, byLayer));
  });

  it.each([0, 1])('add nothing for a row that is non-finite in group %i alone', (spoilt) => {
    const shape = [3, 2 ** 19];
    // At an input of 0 the loss is finite, but the gradient that reaches one of the kernels is not.
    const model = linear(
      [
        [shape[1], 1],
        [shape[1], 1],
      ],
      ([x, shift], kernels) =>
        kernels.map((kernel, i) => {
          const y = blocks.dense(x, kernel);
          return i === spoilt ? tf.sqrt(tf.add(y, tf.abs(shift))) : y;
        }),
    );
    const chunk = chunkOf(
      [random(shape), tf.tensor([[1], [0], [1]])],
      [random([3, 1]), random([3, 1])],
    );
    const setup = setUp(model, chunk);
    const groups = setup.names.map((name) => [name]);
    const expected = weigh(setup, { ...chunk, weights: Uint8Array.of(1, 0, 1) }, groups);
    expectClose(weigh(setup, chunk, groups), expected);
    expect(setup.warnings).toEqual([]);
  });
});
