// What each command takes. This file must load quickly: the work is imported only when it is run.
import { DEFAULTS } from '@privgrad/tables';
import {
  type Flags,
  type Values,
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

/** What a command has to say. */
export interface Outcome {
  /** Printed as JSON with `--json`, and otherwise as `name: value` lines. */
  readonly facts: Readonly<Record<string, unknown>>;
  /** Without `--json`, this takes standard output, and the facts go to standard error. */
  readonly text?: string;
  /** More fields, for `--json` alone. */
  readonly details?: Readonly<Record<string, unknown>>;
  readonly failed?: boolean;
  /** Is called last, once all of this has been printed. */
  readonly finish?: () => void;
}

export type Warn = (message: string) => void;
type Action<F extends Flags> = (
  values: Values<F>,
  operands: readonly string[],
  warn: Warn,
) => Outcome | Promise<Outcome>;

export interface Command<F extends Flags = Flags> {
  readonly summary: string;
  readonly operands: readonly string[];
  readonly flags: F;
  load(): Promise<Action<F>>;
}

const command = <F extends Flags>(definition: Command<F>): Command =>
  definition as unknown as Command;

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

export const COMMANDS: Readonly<Record<string, Command>> = {
  train: command({
    summary: 'Train a private classifier or regressor on a table',
    operands: ['FILE'],
    flags: TRAIN,
    load: async () => (await import('./train')).train,
  }),
  predict: command({
    summary: 'Apply a model that `train` saved to a table',
    operands: ['DIR', 'FILE'],
    flags: PREDICT,
    load: async () => (await import('./predict')).predict,
  }),
  forecast: command({
    summary: 'Train a private forecaster on many time series, and forecast them',
    operands: ['FILE'],
    flags: FORECAST,
    load: async () => (await import('./forecast')).forecast,
  }),
  ledger: command({
    summary: 'Show what a ledger has spent, by whom and when, or create one with a cap',
    operands: ['DIR'],
    flags: LEDGER,
    load: async () => (await import('./ledger')).ledger,
  }),
  epsilon: command({
    summary: 'Compute the ε of DP-SGD with Poisson batches',
    operands: [],
    flags: EPSILON,
    load: async () => (await import('./plan')).epsilon,
  }),
  calibrate: command({
    summary: 'Find the noise that keeps DP-SGD with Poisson batches within an ε',
    operands: [],
    flags: CALIBRATE,
    load: async () => (await import('./plan')).calibrate,
  }),
  check: command({
    summary: 'Say whether a saved TensorFlow.js model can be trained privately',
    operands: ['DIR'],
    flags: {},
    load: async () => (await import('./check')).check,
  }),
};
