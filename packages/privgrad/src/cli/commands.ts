// The list of commands. It must load quickly, so a command's work is imported only when it is run.
import { CALIBRATE, EPSILON, FORECAST, LEDGER, PREDICT, TRAIN } from './command-flags';
import type { Flags, Values } from './flags';
import type { Outcome, Warn } from './outcome';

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
