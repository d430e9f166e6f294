import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backtest, fanChart, holdOut, seasonalNaive } from '@privgrad/forecasting';
import { fitForecaster } from 'privgrad';
import { loadDepartures, loadWidePanel } from '../data/panels';
import type { Recipe } from '../recipe';

const forecasting: Recipe = async (flags) => {
  const [horizon, season] = [flags.number('horizon', 24), flags.number('season', 24)];
  const [path, windows] = [flags.text('data'), flags.number('windows', 1)];
  const whole = path ? loadWidePanel(path) : await loadDepartures();
  // Settings are tuned on the horizons before the test's.
  const panel = flags.has('validate') ? holdOut(whole, windows * horizon) : whole;

  const budget = flags.number('epsilon', 1);
  const forecaster = await fitForecaster(holdOut(panel, windows * horizon), {
    horizon,
    season,
    unit: 'event',
    ...(budget === Infinity ? { noiseMultiplier: 0, clipNorm: Infinity } : { epsilon: budget }),
    delta: flags.number('delta', 1e-7),
    model: flags.choice('model', ['dLinear', 'feedForward', 'deepAR', 'iTransformer']),
    head: flags.choice('head', ['quantiles', 'studentT']),
    nonNegative: !path,
    progress: true,
  });

  const { forecasts, weightedQuantileLoss, mase } = await backtest(forecaster, panel, {
    windows,
    season,
  });
  const naive = await backtest(seasonalNaive({ horizon, season }), panel, { windows, season });

  const saved = flags.text('out') ?? join('out', 'forecasting');
  mkdirSync(saved, { recursive: true });
  writeFileSync(join(saved, 'forecaster.json'), JSON.stringify(forecaster));
  writeFileSync(join(saved, 'forecast.svg'), fanChart(forecasts[0], { panel }));
  const { epsilon, delta, statement } = forecaster.report;
  return {
    weightedQuantileLoss,
    mase,
    naiveWeightedQuantileLoss: naive.weightedQuantileLoss,
    naiveMase: naive.mase,
    epsilon,
    delta,
    statement,
    saved,
  };
};

export default forecasting;
