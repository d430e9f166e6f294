import { createHash } from 'node:crypto';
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
import { readJsonFile, readPanel, toCsv } from '@privgrad/tables';
import { fitForecaster } from '../forecast';
import { useDefaultBackend } from '../platform';
import { privacyReportHtml } from '../report/html';
import { budgetOf } from './budget';
import type { Outcome, Warn } from './outcome';
import type { FORECAST } from './command-flags';
import { checkWritable, writeOutput } from './files';
import { UsageError, type Values, dashed, need } from './flags';
import { type Job, hasTrained, runJob } from './job';
import { type Files, publish, publishedPaths, warnOfUncoveredFiles } from './publish';
import { sha256, statePath } from './state';

type Flags = Values<typeof FORECAST>;

const DAY = 86_400_000;
const SAVED = 'forecaster.json';
const TRAINING_FLAGS = [
  'horizon',
  'epsilon',
  'unit',
  'out',
  'model',
  'steps',
  'nonNegative',
  'ledger',
  'share',
  'dataset',
  'state',
  'seed',
] as const;
const READING_NOTE =
  "Treated as public: the file's header and layout, its conventions for decimals and dates, which " +
  'of its rows and cells exist, and that it was accepted as well-formed.';
const PADDING_NOTE =
  'Empty cells at the end of a line were taken for padding, so where each series ends is public.';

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

function hashOf({ series, ...facts }: Panel): string {
  const hash = createHash('sha256').update(JSON.stringify(facts));
  for (const { id, start, length, values } of series) {
    hash.update(JSON.stringify([id, start, length])).update(values);
  }
  return hash.digest('hex');
}

function readSeries(file: string, flags: Flags, warn: Warn): { panel: Panel; season?: number } {
  // With --load nothing is trained, so the file is held only to the checks of the smallest unit.
  const unit = flags.load === undefined ? flags.unit : 'event';
  const panel = readPanel(file, { ...flags, unit, onWarning: warn });
  return { panel, season: flags.season === 1 ? undefined : (flags.season ?? seasonOf(panel)) };
}

/** The folder's files. The reports name the forecaster by the hash of its file. */
function filesOf(forecaster: Forecaster): Files {
  const saved = Buffer.from(JSON.stringify(forecaster));
  // The descriptors include `toJSON`, which is not enumerable.
  const report = Object.defineProperties(
    { ...forecaster.report, model: { file: SAVED, sha256: sha256(saved) } },
    Object.getOwnPropertyDescriptors(forecaster.report),
  );
  return {
    'privacy.json': Buffer.from(JSON.stringify(report, null, 2)),
    'report.html': Buffer.from(privacyReportHtml(report)),
    [SAVED]: saved,
  };
}

/** Forecasts, and writes the outputs that are not private. It disposes of the forecaster. */
async function apply(
  forecaster: Forecaster,
  { panel, season }: ReturnType<typeof readSeries>,
  flags: Flags,
  warn: Warn,
): Promise<Outcome> {
  const { out, forecasts, chart, force, backtest } = flags;
  const { report, horizon } = forecaster;
  let result: Forecast;
  try {
    result = await forecaster.predict(backtest ? holdOut(panel, horizon) : panel);
  } finally {
    forecaster.dispose();
  }
  const scores = backtest ? scoreForecast(result, panel, { season }) : undefined;
  const csv = csvOf(result, panel);
  if (forecasts !== undefined) writeOutput(forecasts, csv, force);
  if (chart !== undefined) writeOutput(chart, fanChart(result, { panel }), force);
  warn(
    'ε covers the forecaster. Forecasts follow the last values of each series: keep them private.',
  );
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

async function useSaved(folder: string, file: string, flags: Flags, warn: Warn): Promise<Outcome> {
  const idle = TRAINING_FLAGS.find((name) => flags[name]);
  if (idle) throw new UsageError(`--${dashed(idle)} is for training. Leave it out with --load.`);
  const [saved, outputs] = [join(folder, SAVED), [flags.forecasts, flags.chart]];
  checkWritable(outputs, flags.force, [file, saved]);
  warnOfUncoveredFiles(folder, 'forecast', outputs, warn);
  const series = readSeries(file, flags, warn);
  await useDefaultBackend(warn);
  const forecaster = readJsonFile(saved, (json) => loadForecaster(JSON.stringify(json)));
  // Scores are scaled by the season, so they must use the one that the training did.
  const { season: trained } = forecaster.toJSON().settings.windows;
  const season = flags.season ?? trained;
  return apply(forecaster, { ...series, season: season > 1 ? season : undefined }, flags, warn);
}

async function trainNew(file: string, flags: Flags, warn: Warn): Promise<Outcome> {
  const { out, forecasts, chart, force, backtest, model, steps, nonNegative, seed, dataset } =
    flags;
  const [horizon, budget] = [need(flags.horizon, '--horizon'), budgetOf(flags)];
  const unit = need(flags.unit, '--unit (event hides one value, series a whole series)');
  const options = { ...budget, horizon, unit, model, steps, nonNegative, seed };
  const settings = { ...options, dataset, backtest, season: flags.season };
  const paths = [...publishedPaths(out, 'forecast'), forecasts, chart];
  const checkOutputs = (replacing: boolean): void =>
    checkWritable(paths, force || replacing, [file]);
  const columns = [flags.id, flags.time, flags.value];
  const place = statePath(flags, file, [settings, columns, flags.ledger]);
  checkOutputs(hasTrained(place));
  if (out !== undefined)
    warnOfUncoveredFiles(out, 'forecast', [file, forecasts, chart, flags.ledger], warn);
  const series = readSeries(file, flags, warn);
  const { panel, season } = series;
  const known = backtest ? holdOut(panel, horizon) : panel;
  if ((season ?? flags.season) === undefined) warn('if the series have a cycle, give --season.');

  const notes = [READING_NOTE, ...(flags.trailing === 'padding' ? [PADDING_NOTE] : [])];

  async function train(job: Job): Promise<Files> {
    const { ledger, note, checkpoint, signal } = job;
    const forecaster = await fitForecaster(known, {
      ...{ ...options, season, ledger, note, checkpoint, signal },
      subject: {
        target: `the next ${horizon} step${horizon === 1 ? '' : 's'} of a series`,
        dataset,
      },
      callbacks: { onTrainBegin: () => job.onCharged() },
      plugins: [{ name: 'table', setup: () => ({ notes }) }],
      onWarning: warn,
    });
    try {
      job.checkFinished(forecaster.report);
      return filesOf(forecaster);
    } finally {
      forecaster.dispose();
    }
  }

  async function deliver(files: Files): Promise<Outcome> {
    if (out !== undefined) publish(out, 'forecast', files, force);
    await useDefaultBackend(warn);
    return apply(loadForecaster(String(files[SAVED])), series, flags, warn);
  }

  const description = `forecast ${file}${out === undefined ? '' : ` --out ${out}`}`;
  const task = { place, description, settings, data: hashOf(panel), checkOutputs, train, deliver };
  return runJob(task, flags, warn);
}

export function forecast(flags: Flags, [file]: readonly string[], warn: Warn): Promise<Outcome> {
  const { load } = flags;
  return load === undefined ? trainNew(file, flags, warn) : useSaved(load, file, flags, warn);
}
