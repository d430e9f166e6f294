// The flags of each command. `--help` loads this file, so it must not import TensorFlow.js.
import {
  bound,
  chance,
  choice,
  list,
  nonNegative,
  positive,
  rate,
  required,
  single,
  text,
  toggle,
  whole,
  withDefault,
} from './flags';
import { PANEL, READING } from './reading-flags';

/** No default of `train` depends on the table, so that its number of rows stays private. */
const DEFAULTS = {
  steps: 200,
  samplingRate: 0.1,
  learningRate: 0.05,
  clipNorm: 1,
  hidden: 0,
};

const FORCE = { force: toggle('Replace files that exist') };

export const DEFAULT_DELTA = 1e-6;

export const SPENDING = {
  epsilon: positive('E', 'The privacy to spend (required to train, unless --share has a cap)'),
  delta: chance(
    'D',
    `δ, well below 1 / (protected units) (default the cap's, or ${DEFAULT_DELTA})`,
  ),
  ledger: text('DIR', 'A lasting ledger to charge; --epsilon then limits its total'),
  share: rate('F', "The part of what is left, under --epsilon and the ledger's cap, to spend"),
  dataset: text('TEXT', 'A public description of the data, for the report'),
  state: text('DIR', 'Where an unfinished run keeps its secret state (default beside --out)'),
  seed: text('TEXT', 'Repeatable noise, for experiments only'),
};

export const PLAN = {
  delta: required(chance('D', 'δ; keep it well below 1 / rows')),
  samplingRate: rate('Q', 'The chance that a row is in a batch'),
  rows: whole(1)('N', 'The number of rows; with --batch-size, in place of --sampling-rate'),
  batchSize: whole(1)('B', 'The expected size of a batch'),
  steps: whole(1)('T', 'The number of steps'),
  epochs: positive('N', 'Passes over the data, in place of --steps'),
};

export const EPSILON = {
  noiseMultiplier: required(nonNegative('S', 'Noise over clip norm')),
  ...PLAN,
};
export const CALIBRATE = { epsilon: required(positive('E', 'The privacy to spend')), ...PLAN };

export const TRAIN = {
  target: required(text('COLUMN', 'The column to predict')),
  out: required(text('DIR', 'The folder for the model, its schema and its report')),
  test: text('FILE', 'A table to score the model on; its score has no noise'),
  schema: text('FILE', 'Public kinds, ranges and categories, in place of a private estimate'),
  ignore: list('COLUMN', 'A column to leave out'),
  task: choice(['classification', 'regression'], 'In place of the estimate'),
  ...SPENDING,
  hidden: withDefault(DEFAULTS.hidden, whole(0, 4096)('N', 'Hidden units; 0 is a linear model')),
  steps: withDefault(DEFAULTS.steps, whole(1, 1e6)('T', 'The number of steps')),
  samplingRate: withDefault(DEFAULTS.samplingRate, PLAN.samplingRate),
  learningRate: withDefault(DEFAULTS.learningRate, positive('R', "Adam's first rate")),
  clipNorm: withDefault(DEFAULTS.clipNorm, bound('C', "The bound on a row's gradient")),
  ...FORCE,
  ...READING,
};

export const PREDICT = {
  out: text('FILE', 'Write the CSV here, not to standard output'),
  keep: list('COLUMN', 'A column to copy beside the predictions'),
  ...FORCE,
  ...READING,
};

function parseUnit(
  given: string,
): 'event' | 'series' | { adjacentSteps: number } | { anySteps: number } | undefined {
  if (given === 'event' || given === 'series') return given;
  const [, kind, steps] = /^(adjacent|any):([1-9]\d*)$/.exec(given) ?? [];
  if (!kind) return undefined;
  return kind === 'any' ? { anySteps: Number(steps) } : { adjacentSteps: Number(steps) };
}

const UNITS = 'event, series, adjacent:STEPS or any:STEPS';

export const FORECAST = {
  horizon: whole(1, 10_000)('H', 'Steps to forecast (required to train)'),
  unit: single('UNIT', `What to hide: ${UNITS} (required to train)`, UNITS, parseUnit),
  season: whole(1)('N', 'Steps in one cycle, or 1 for none; taken from dates unless set'),
  out: text('DIR', 'The folder for the forecaster and its report'),
  load: text('DIR', 'Use a saved forecaster, and train none'),
  forecasts: text('FILE', 'Write the CSV here, not to standard output; it is not private'),
  chart: text('FILE', 'An SVG chart of the first series; it is not private'),
  backtest: toggle('Hold out the last horizon, and score the forecast of it'),
  ...PANEL,
  model: choice(['dLinear', 'feedForward', 'deepAR', 'iTransformer'], 'The model'),
  steps: whole(1, 1e6)('T', 'The number of training steps (default 300)'),
  nonNegative: toggle('Stop forecasts at 0'),
  ...SPENDING,
  ...FORCE,
  ...READING,
};

export const LEDGER = {
  epsilon: positive('E', 'Create the ledger, with this cap on its total'),
  delta: chance('D', `The cap's δ, or the δ at which to show ε (default ${DEFAULT_DELTA})`),
  create: toggle('Create the ledger, and fail if it exists'),
};
