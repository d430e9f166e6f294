import { expect, it } from 'vitest';
import { createPanel, panelWindows } from '../src';
import { cutWindow } from '../src/windows/cut';
import { inputsOf, scaleWindow, targetsOf } from '../src/windows/features';
import { windowSpec } from '../src/windows/spec';

function exampleOf(series, origin, options) {
  const panel = createPanel([series]);
  const spec = windowSpec({ horizon: 2, contextLength: 4, ...options }, panel);
  const windows = [scaleWindow(spec, cutWindow(spec, panel.series[0], 1, origin))];
  const rounded = (tensor) =>
    tensor.arraySync()[0].map((step) => step.map((v) => Number(v.toFixed(4)) + 0));
  return {
    inputs: inputsOf(spec, windows).map(rounded),
    target: rounded(targetsOf(spec, windows)[0]),
  };
}

it.each([
  ['none', [1, 3, 1, 3], 6],
  ['mean', [-0.5, 0.5, -0.5, 0.5], 2],
  ['standard', [-1, 1, -1, 1], 4],
])('scales by the history alone with %s', (scaling, context, next) => {
  const { inputs, target } = exampleOf([99, 1, 3, 1, 3, 6, null, 99], 5, { scaling });
  expect(inputs[0].flat()).toEqual(context);
  expect(target).toEqual([
    [next, 1],
    [0, 0],
  ]);
});

it('measures against the typical season, in units of the seasonal change', () => {
  // The typical season is (6 + 1/4)/1.25 = 5 and (20 + 10/4)/1.25 = 18; the mean change is 7.5.
  const { target } = exampleOf([1, 10, 6, 20, 20, 3], 4, { season: 2 });
  expect(target).toEqual([
    [2, 1],
    [-2, 1],
  ]);
});

it('fills gaps, and the steps before the series, from the window', () => {
  const context = (imputation) =>
    exampleOf([2, null, 6, 0, 0], 3, { scaling: 'none', imputation }).inputs[0].flat();
  expect(context('expected')).toEqual([4, 2, 4, 6]);
  expect(context('last')).toEqual([4, 2, 2, 6]);
});

it('copes with a history of zeros, and ignores a target that has none', () => {
  expect(exampleOf([0, 0, 0, 0, 0, 3], 4, { season: 2 }).target).toEqual([
    [0, 1],
    [3, 1],
  ]);
  expect(exampleOf([5, 6], 0, {}).target).toEqual([
    [0, 0],
    [0, 0],
  ]);
});

it('shows the target through lags to an autoregressive model only', () => {
  const options = { scaling: 'none', contextLength: 1, lags: [1, 3] };
  const inputs = (kind) => exampleOf([1, 2, 3, 4, 5, 6], 4, { ...options, inputs: kind }).inputs;
  expect(inputs('context-and-future')).toEqual([
    [[4]],
    [
      [4, 2, 0.5],
      [0, 3, 1],
    ],
  ]);
  expect(inputs('autoregressive')).toEqual([
    [
      [3, 1, 0],
      [4, 2, 0.5],
      [5, 3, 1],
    ],
  ]);
});

it('aligns covariates and cycles with the time of each step', () => {
  const series = { values: [1, 1, 1, 1], covariates: [10, 11, 12, 13], start: 3 };
  const { inputs } = exampleOf(series, 2, { cycles: [4], inputs: 'context-and-future' });
  expect(inputs[1]).toEqual([
    [12, 1, 0, 0.5],
    [13, 0, -1, 1],
  ]);
});

it('has a fingerprint that follows every value, covariate and start', () => {
  const changes = [{}, {}, { values: [1, 3] }, { covariates: [0, 1] }, { start: 1 }];
  const prints = changes.map((change) => {
    const panel = createPanel([{ values: [1, 2], covariates: [0, 0], ...change }]);
    return panelWindows(panel, { horizon: 1, inputs: 'context-and-future' }).fingerprint();
  });
  expect(prints[0]).toBe(prints[1]);
  expect(new Set(prints).size).toBe(4);
});

it.each([
  [{ horizon: 4 }, 'fewer: "b" (3). Leave those out'],
  [{ horizon: 0 }, 'horizon'],
  [{ horizon: 1, season: 4, contextLength: 5 }, 'at least 8'],
  [{ horizon: 1, lags: [1] }, 'never see the lags'],
  [{ horizon: 1, lags: [0], inputs: 'autoregressive' }, 'Each of lags'],
  [{ horizon: 1, scaling: 'series' }, 'scaling must be one of'],
])('names the fault in %o', (options, message) => {
  const panel = createPanel([[1, 2, 3, 4], { id: 'b', values: [1, 2, 3] }]);
  expect(() => panelWindows(panel, options)).toThrow(message);
});
