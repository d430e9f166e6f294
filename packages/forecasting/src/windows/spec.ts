import { type ExampleSpec, type RowSpec, checkNumber } from '@privgrad/core';
import { checkChoice } from '../choice';
import type { Panel } from '../panel/panel';

/** How a window becomes a model's inputs. All of it is public, and reads that window alone. */
export interface WindowOptions {
  /** How many steps to forecast. */
  readonly horizon: number;
  /** How many past steps the model is given; twice the season, or the horizon, unless set. */
  readonly contextLength?: number;
  /** The steps in one cycle of the data, such as 24 for hours. */
  readonly season?: number;
  /**
   * `seasonal`, the default with a season, measures each value against the typical season of its
   * window. `mean`, the default without, and `standard` subtract the window's mean, and divide by
   * its mean magnitude or its standard deviation.
   */
  readonly scaling?: 'seasonal' | 'mean' | 'standard' | 'none';
  /** A gap becomes what the scaling expects there (the default), or the last value before it. */
  readonly imputation?: 'expected' | 'last';
  /** Each step is also given the values this many steps before it. They count as context. */
  readonly lags?: readonly number[];
  /** Periods, in steps, whose sine and cosine are features: 24 gives the hour of day. */
  readonly cycles?: readonly number[];
  /**
   * The model's inputs. `context`, the default: the past values. `context-and-future`: also the
   * features of the steps to forecast. `autoregressive`: the features of all steps, with lags that
   * reach into the target.
   */
  readonly inputs?: 'context' | 'context-and-future' | 'autoregressive';
}

/** {@link WindowOptions} with the defaults filled in, as plain data. */
export type WindowSpec = {
  readonly [K in keyof Omit<WindowOptions, 'season'>]-?: NonNullable<WindowOptions[K]>;
} & {
  /** 1 if there is none. */
  readonly season: number;
  readonly channels: number;
  readonly covariates: number;
};

export const WINDOW_OPTIONS = [
  ...['horizon', 'contextLength', 'season', 'scaling', 'imputation', 'lags', 'cycles', 'inputs'],
] as const;

function checkList(name: string, list: readonly number[], whole: boolean): number[] {
  if (!Array.isArray(list)) throw new TypeError(`${name} must be an array of numbers.`);
  return [...new Set(list)].map((n) => checkNumber(`Each of ${name}`, n, { whole, above: 0 }));
}

/** Checks the options and fills in their defaults. */
export function windowSpec(
  options: WindowOptions,
  { channels, covariates }: Pick<Panel, 'channels' | 'covariates'>,
): WindowSpec {
  const whole = { whole: true, above: 0 };
  const horizon = checkNumber('horizon', options.horizon, whole);
  const season = checkNumber('season', options.season ?? 1, whole);
  const { scaling = season > 1 ? 'seasonal' : 'mean', imputation = 'expected' } = options;
  const { contextLength = season > 1 ? 2 * season : horizon, inputs = 'context' } = options;
  const spec: WindowSpec = {
    horizon,
    season,
    contextLength: checkNumber('contextLength', contextLength, whole),
    scaling: checkChoice('scaling', scaling, ['seasonal', 'mean', 'standard', 'none']),
    imputation: checkChoice('imputation', imputation, ['expected', 'last']),
    lags: checkList('lags', options.lags ?? [], true),
    cycles: checkList('cycles', options.cycles ?? [], false),
    inputs: checkChoice('inputs', inputs, ['context', 'context-and-future', 'autoregressive']),
    channels: checkNumber('channels', channels, whole),
    covariates: checkNumber('covariates', covariates, { whole: true, atLeast: 0 }),
  };
  if (inputs === 'context' && spec.lags.length + spec.cycles.length + covariates > 0) {
    throw new Error(
      'A model that takes only the context would never see the lags, cycles or covariates. ' +
        'Give it the inputs "context-and-future", or leave them out.',
    );
  }
  if (inputs === 'autoregressive' && spec.lags.length === 0) {
    throw new Error(
      'An autoregressive model sees values only through lags. Give some, such as [1].',
    );
  }
  if (scaling === 'seasonal' && historyOf(spec) < 2 * season) {
    throw new RangeError(
      `Seasonal scaling compares seasons, so it needs a contextLength of at least ${2 * season}. ` +
        'Raise it, or choose another scaling.',
    );
  }
  return spec;
}

/** Every past step that a window holds, lags included. This is the context that is accounted. */
export function historyOf({ contextLength, lags, inputs }: WindowSpec): number {
  const lag = Math.max(0, ...lags);
  return inputs === 'autoregressive' ? contextLength + lag : Math.max(contextLength, lag);
}

/** How many public features a step has besides its position. */
export function knownWidth({ covariates, cycles }: WindowSpec): number {
  return covariates + 2 * cycles.length;
}

/** A step's features: its lags (channel by channel within each), public features and position. */
export function featureWidth(spec: WindowSpec): number {
  return spec.lags.length * spec.channels + knownWidth(spec) + 1;
}

/** A row of float32. */
export const floats = (...shape: number[]): RowSpec => ({ shape, dtype: 'float32' });

/** What a model is trained on. The target holds each channel's value, then 1 for each observed. */
export function exampleSpec(spec: WindowSpec): ExampleSpec {
  const { contextLength, horizon, channels } = spec;
  const context = floats(contextLength, channels);
  const inputs = {
    context: [context],
    'context-and-future': [context, floats(horizon, featureWidth(spec))],
    autoregressive: [floats(contextLength + horizon, featureWidth(spec))],
  }[spec.inputs];
  return { inputs, targets: [floats(horizon, 2 * channels)] };
}
