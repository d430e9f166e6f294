import * as tf from '@tensorflow/tfjs';
import { describe, expect, test } from 'vitest';
import { noiseSchedule, privateAdam, privateRmsProp } from '../src';
import { clip, expectClose, moves, normal, oneByOne, poisson, range, values } from './helpers';

const ROWS = normal([6, 3]).arraySync();
const run = (plugins, options = {}) =>
  moves(ROWS, [oneByOne(6), clip(100), ...plugins], { steps: 6, ...options });

describe('privateRmsProp', () => {
  test('the first step moves each coordinate by η/√0.1', async () => {
    const [first] = await run([privateRmsProp({ learningRate: 1, stabilizer: 1e-20 })]);
    expectClose(first.map(Math.abs), [3.1623, 3.1623, 3.1623], 1e-4);
  });

  test('it is stock RMSProp on the noisy gradients', async () => {
    expectClose(
      await run([privateRmsProp({ learningRate: 0.3 })], { noiseMultiplier: 0.01 }),
      await run([], { noiseMultiplier: 0.01, optimizer: tf.train.rmsprop(0.3, 0.9, 0, 1e-8) }),
    );
  });
});

describe('privateAdam', () => {
  test.each([
    [{}, 0],
    [{ noiseFloor: 1 }, 0.01],
  ])('with nothing to correct it is stock Adam: %j', async (options, noiseMultiplier) => {
    expectClose(
      await run([privateAdam({ learningRate: 0.3, ...options })], { noiseMultiplier }),
      await run([], { noiseMultiplier, optimizer: tf.train.adam(0.3, 0.9, 0.999, 1e-8) }),
    );
  });

  test('it subtracts the variance of each step of a schedule, down to the floor', async () => {
    const released = [];
    const observe = ({ means }) => released.push(values(Object.values(means.gradient.tensors)[0]));
    const spy = { name: 'spy', setup: () => ({ postprocess: { observe } }) };
    const factors = [1, 3, 0.5, 2, 1, 0.2];
    const adam = privateAdam({ learningRate: 1, beta1: 0.5, beta2: 0.8, noiseFloor: 0.2 });
    const actual = await run([adam, noiseSchedule({ factors }), spy], { noiseMultiplier: 0.01 });
    const average = (beta, t, at) =>
      range(t + 1).reduce((sum, s) => sum + beta ** (t - s) * at(s), 0) /
      range(t + 1).reduce((sum, s) => sum + beta ** s, 0);
    const floored = new Set();
    const expected = range(6).map((t) =>
      range(3).map((i) => {
        const noise = average(0.8, t, (s) => (factors[s] * (1 + 2 ** -10)) ** 2);
        const signal = average(0.8, t, (s) => released[s][i] ** 2) - noise;
        floored.add(signal < 0.2 * noise);
        return average(0.5, t, (s) => released[s][i]) / Math.sqrt(Math.max(signal, 0.2 * noise));
      }),
    );
    expect(floored.size).toBe(2);
    expectClose(actual, expected, 1e-4);
  });

  test('a steady gradient under noise moves at the full rate only with the correction', async () => {
    const speed = async (noiseFloor) => {
      const plugins = [poisson(1), clip(10), privateAdam({ learningRate: 1, noiseFloor })];
      const all = await moves([new Array(64).fill(1)], plugins, {
        steps: 300,
        noiseMultiplier: 0.1,
      });
      return (
        all
          .slice(200)
          .flat()
          .reduce((sum, move) => sum + move, 0) / 6400
      );
    };
    expectClose([await speed(0.1), await speed(1)], [1, Math.SQRT1_2], 0.03);
  });
});
