import { join } from 'node:path';
import {
  type Forecast,
  type Forecaster,
  type Panel,
  fanChart,
  holdOut,
  loadForecaster,
  scoreForecast,
} from '@privgrad/forecasting';
import { fitForecaster } from '../forecast';
import { useDefaultBackend } from '../platform';
import { privacyReportHtml } from '../report/html';
import { readPanel } from '../table/panel';
import { DAY } from '../table/schema';
import { toCsv } from '../table/write';
import type { FORECAST, Outcome, Warn } from './commands';
import { checkWritable, readJson, writeOutput } from './files';
import { UsageError, type Values, dashed, need } from './flags';
import { ledgerAt } from './ledger';

type Flags = Values<typeof FORECAST>;

const FILES = ['privacy.json', 'report.html', 'forecaster.json'];
const TRAINING = [
  'horizon',
  'epsilon',
  'unit',
  'out',
  'model',
  'steps',
  'nonNegative',
  'ledger',
  'seed',
] as const;
const READING_NOTE =
  "The file's layout, its conventions for decimals and dates, and which of its rows exist are " +
  'treated as public.';

/** The usual cycle at the panel's interval, if every series holds three. Both facts are public. */
function seasonOf({ timeUnit, interval, series }: Panel): number | undefined {
  const cycles = { month: [12], millisecond: [DAY, 7 * DAY, 364 * DAY], number: [] }[timeUnit];
  const season = cycles.map((cycle) => cycle / interval).find((steps) => steps > 1);
  const fits = season !== undefined && series.every(({ length }) => length >= 3 * season);
  return fits && Number.isInteger(season) ? season : undefined;
}

function csvOf({ levels, series }: Forecast, { timeUnit }: Panel): string {
  const wholeDays = series.every(({ times }) => times.every((time) => time % DAY === 0));
  const shown = (time: number): string | number =>
    timeUnit === 'number' ? time : new Date(time).toISOString().slice(0, wholeDays ? 10 : 24);
  const rows = series.flatMap(({ id, times, quantiles }) =>
    times.map((time, t) => [id, shown(time), ...quantiles.map((q) => Number(q[t].toPrecision(7)))]),
  );
  return toCsv([['id', 'time', ...levels.map((level) => `q${level}`)], ...rows]);
}

/** Checks the flags at once, and gives a way to get the forecaster once the panel is read. */
function prepare(flags: Flags, warn: Warn): (panel: Panel, season?: number) => Promise<Forecaster> {
  const { load, delta, model, steps, nonNegative, seed } = flags;
  if (load !== undefined) {
    const idle = TRAINING.find((name) => flags[name]);
    if (idle) throw new UsageError(`--${dashed(idle)} is for training. Leave it out with --load.`);
    return async () => {
      await useDefaultBackend(warn);
      return readJson(join(load, 'forecaster.json'), (json) =>
        loadForecaster(JSON.stringify(json)),
      );
    };
  }
  const [horizon, epsilon] = [need(flags.horizon, '--horizon'), need(flags.epsilon, '--epsilon')];
  const unit = need(flags.unit, '--unit (event hides one value, series a whole series)');
  return (panel, season) => {
    if ((season ?? flags.season) === undefined) warn('if the series have a cycle, give --season.');
    return fitForecaster(flags.backtest ? holdOut(panel, horizon) : panel, {
      ...{ horizon, epsilon, unit, delta, model, steps, nonNegative, seed, season },
      ledger: ledgerAt(flags.ledger, warn),
      plugins: [{ name: 'table', setup: () => ({ notes: [READING_NOTE] }) }],
      onWarning: warn,
    });
  };
}

export async function forecast(
  flags: Flags,
  [file]: readonly string[],
  warn: Warn,
): Promise<Outcome> {
  const { out, forecasts, chart, force } = flags;
  const obtain = prepare(flags, warn);
  const paths = out === undefined ? [] : FILES.map((name) => join(out, name));
  checkWritable([...paths, forecasts, chart], force, [file]);
  const panel = readPanel(file, flags);
  const total = panel.series.find(({ id }) => /^(grand )?(total|sum|all)$/i.test(id));
  if (total) warn(`if "${total.id}" adds up other series, remove it: ε covers one series alone.`);
  const season = flags.season === 1 ? undefined : (flags.season ?? seasonOf(panel));
  const forecaster = await obtain(panel, season);
  const { report, horizon } = forecaster;
  if (out !== undefined) {
    const texts = [
      JSON.stringify(report, null, 2),
      privacyReportHtml(report),
      JSON.stringify(forecaster),
    ];
    paths.forEach((path, i) => writeOutput(path, texts[i], force));
  }

  const result = await forecaster.predict(flags.backtest ? holdOut(panel, horizon) : panel);
  forecaster.dispose();
  const scores = flags.backtest ? scoreForecast(result, panel, { season }) : undefined;
  const csv = csvOf(result, panel);
  if (forecasts !== undefined) writeOutput(forecasts, csv, force);
  if (chart !== undefined) writeOutput(chart, fanChart(result, { panel }), force);
  warn(
    'ε covers the forecaster. Forecasts follow the last values of each series: keep them private.',
  );
  if (flags.seed !== undefined) warn('--seed lets others remove the noise. Do not publish this.');
  return {
    facts: {
      epsilon: report.epsilon,
      delta: report.delta,
      series: panel.series.length,
      season,
      weightedQuantileLoss: scores?.weightedQuantileLoss,
      mase: scores?.mase,
      model: out,
    },
    text: forecasts === undefined ? csv : undefined,
    details: {
      statement: report.statement,
      forecast: forecasts === undefined ? result : undefined,
    },
  };
}
