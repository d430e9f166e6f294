import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Scores, backtest, fanChart, holdOut, seasonalNaive } from '@privgrad/forecasting';
import { type FitForecasterOptions, fitForecaster } from 'privgrad';
import { loadDepartures, loadWidePanel } from '../data/panels';
import type { Recipe } from '../recipe';

const MODELS = ['dLinear', 'feedForward', 'deepAR', 'iTransformer'] as const;

type Changes = Partial<FitForecasterOptions>;

const spending = (epsilon: number): Changes =>
  epsilon === Infinity ? { noiseMultiplier: 0, clipNorm: Infinity } : { epsilon };

const figures = ({ weightedQuantileLoss, mase, coverage }: Scores): Omit<Scores, 'skipped'> => ({
  weightedQuantileLoss,
  mase,
  coverage,
});

const forecasting: Recipe = async (flags) => {
  const path = flags.text('data');
  const [horizon, season] = [flags.number('horizon', 24), flags.number('season', 24)];
  const test = { season, windows: flags.number('windows', path ? 1 : 7) };
  const whole = path ? loadWidePanel(path) : await loadDepartures();
  // Settings are tuned on the steps before the test's.
  const panel = flags.has('validate') ? holdOut(whole, test.windows * horizon) : whole;
  const train = holdOut(panel, test.windows * horizon);
  const options: FitForecasterOptions = {
    horizon,
    season,
    unit: 'event',
    delta: flags.number('delta', 1e-7),
    model: flags.choice('model', MODELS),
    head: flags.choice('head', ['quantiles', 'studentT'] as const),
    nonNegative: !path,
  };

  const budget = spending(flags.number('epsilon', 1));
  const forecaster = await fitForecaster(train, { ...options, ...budget, progress: true });
  const scores = await backtest(forecaster, panel, test);
  const naive = await backtest(seasonalNaive({ horizon, season }), panel, test);

  const saved = flags.text('out') ?? join('out', 'forecasting');
  mkdirSync(saved, { recursive: true });
  writeFileSync(join(saved, 'forecaster.json'), JSON.stringify(forecaster));
  writeFileSync(join(saved, 'forecast.svg'), fanChart(scores.forecasts[0], { panel }));

  const table: object[] = [];
  const addRow = async (name: string, changes: Changes): Promise<void> => {
    const other = await fitForecaster(train, { ...options, ...changes });
    table.push({ name, ...figures(await backtest(other, panel, test)) });
    console.error(JSON.stringify(table.at(-1)));
    other.dispose();
  };
  if (flags.has('table')) {
    await addRow('untrained', { epsilon: 1, steps: 1, learningRate: 1e-12 });
    for (const model of MODELS) {
      for (const epsilon of [0.5, 1, 2, Infinity]) {
        await addRow(`${model}, ε = ${epsilon}`, { model, ...spending(epsilon) });
      }
    }
  }

  const { epsilon, delta, statement } = forecaster.report;
  const result = { ...figures(scores), seasonalNaive: figures(naive), epsilon, delta, statement };
  return { ...result, saved, ...(table.length > 0 && { table }) };
};

export default forecasting;
