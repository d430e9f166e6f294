import { IncompatiblePluginsError } from '@privgrad/core';
import { checkContract } from '@privgrad/core/testing';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, test } from 'vitest';
import * as api from '../src';
import { clip, normal, plan, poisson, seeded } from './helpers';

const { adaDp, biasOnly, clipSchedule, dfa, dynamicDp, fractionalMemory, noiseDecay } = api;
const { learningRateSchedule, noiseOnPlateau, noiseSchedule, privateAdam, privateRmsProp, rgp } =
  api;
const factors = (step) => 1 / (1 + step);
const scoreOnPublicData = () => 0;

describe('the contract suites', () => {
  test.each([
    ['dynamicDp', [dynamicDp()]],
    ['sequences', [clipSchedule({ factors }), noiseSchedule({ factors })]],
    ['noiseDecay', [noiseDecay({ kind: 'time', rate: 1 })]],
    ['learningRateSchedule', [learningRateSchedule()]],
    ['privateAdam', [privateAdam({ learningRate: 0.1 }), learningRateSchedule()]],
    ['adaDp', [adaDp({ warmupSteps: 1 }), privateRmsProp()]],
    ['adaDp in a box', [adaDp({ warmupSteps: 0, box: 1 }), dynamicDp()]],
    ['fractionalMemory', [fractionalMemory({ tau: 1, window: 3 })]],
    ['biasOnly', [biasOnly()]],
    ['two phases', [biasOnly({ fullEpochs: 1.5 }), rgp({ rank: 2 }), fractionalMemory()]],
    ['rgp', [rgp({ rank: 2, warmupSteps: 2 })]],
    ['random carriers', [rgp({ rank: 2, carriers: 'random' })]],
    ['dfa', [dfa(), dynamicDp(), biasOnly({ fullEpochs: 1 })]],
  ])('%s', (_, plugins) =>
    checkContract(plugins.some(({ name }) => name === 'dfa') ? plugins : [clip(), ...plugins]),
  );

  test('noiseOnPlateau', () =>
    checkContract([clip(), noiseOnPlateau({ scoreOnPublicData, period: 1 })], {
      budget: { epsilon: 30, delta: 1e-5 },
    }));

  test.each([
    ['dfa', [dfa()]],
    ['rgp', [clip(), rgp({ rank: 2, warmupSteps: 1 })]],
    ['adaDp', [clip(), adaDp({ warmupSteps: 0 })]],
  ])('%s on a convolutional network', (_, plugins) => {
    const layers = [
      tf.layers.conv2d({ filters: 3, kernelSize: 2, activation: 'tanh', inputShape: [3, 3, 1] }),
      tf.layers.flatten(),
      tf.layers.dense({ units: 4, activation: 'sigmoid' }),
      tf.layers.dense({ units: 3 }),
    ];
    const model = seeded(tf.sequential({ layers }));
    const data = [normal([24, 3, 3, 1]), normal([24, 3])];
    return checkContract(plugins, { model, data, loss: 'meanSquaredError', steps: 4 });
  });
});

describe('refusals', () => {
  const withTrait = (trait) => ({ name: 'other', traits: [trait] });
  const combine = (...plugins) => {
    const clipping = plugins.some(({ slots }) => slots?.includes('clip')) ? [] : [clip()];
    return plan([poisson(0.5), ...clipping, ...plugins], { steps: 2, noiseMultiplier: 1 });
  };

  test.each([
    ...[
      ...[dynamicDp({ clipDecay: 1 }), dynamicDp({ noiseDecay: 1 }), noiseDecay({ kind: 'step' })],
      ...[
        clipSchedule({ factors }),
        noiseSchedule({ factors }),
        noiseOnPlateau({ scoreOnPublicData }),
      ],
      ...[adaDp(), rgp(), privateAdam(), biasOnly({ fullEpochs: 1 })],
    ].map((plugin) => [plugin, withTrait('correlated-noise')]),
    ...[dynamicDp(), clipSchedule({ factors }), adaDp(), dfa()].map((plugin) => [
      plugin,
      withTrait('adaptive-clip'),
    ]),
    ...[adaDp(), rgp()].map((plugin) => [plugin, withTrait('side-sum')]),
    ...[adaDp(), rgp(), fractionalMemory()].map((plugin) => [privateAdam(), plugin]),
    [privateAdam(), { ...adaDp(), traits: [] }],
    [privateRmsProp({ noiseFloor: 0.5 }), rgp()],
  ])('$0.name with $1.name $1.traits', async (plugin, other) => {
    await expect(combine(plugin, other)).rejects.toThrow(IncompatiblePluginsError);
  });

  test('what is turned off refuses nothing', async () => {
    await expect(
      combine(dynamicDp({ clipDecay: 1 }), withTrait('adaptive-clip')),
    ).resolves.toBeDefined();
    await expect(combine(privateAdam({ noiseFloor: 1 }), adaDp())).resolves.toBeDefined();
  });

  test.each([
    [/clipDecay .* at least 1/, () => dynamicDp({ clipDecay: 0.5 })],
    [/no option "rho"/, () => dynamicDp({ rho: 2 })],
    [/needs factors/, () => clipSchedule({})],
    [/needs a kind/, () => noiseDecay({ kind: 'toString' })],
    [/rate .* at most 1/, () => noiseDecay({ kind: 'step', rate: 2 })],
    [/no effect/, () => noiseDecay({ kind: 'time', final: 0.5 })],
    [/needs no protection/, () => noiseOnPlateau({})],
    [/window .* at most 2/, () => noiseOnPlateau({ scoreOnPublicData, period: 2, window: 3 })],
    [/either factors/, () => learningRateSchedule({ factors, final: 0 })],
    [/beta .* above 0/, () => fractionalMemory({ beta: 0 })],
    [/beta .* at most 1/, () => fractionalMemory({ beta: 1.1 })],
    [/alpha/, () => fractionalMemory({ alpha: 2 })],
    [/window/, () => fractionalMemory({ window: 0 })],
    [/noiseFloor/, () => privateAdam({ noiseFloor: 0 })],
    [/array of layers/, () => biasOnly({ also: 'head' })],
    [/rank/, () => rgp({ rank: 0 })],
    [/clip norm/, () => adaDp({ box: true })],
    [/clipNorm/, () => dfa({ clipNorm: NaN })],
  ])('bad option: %s', (message, make) => expect(make).toThrow(message));
});
