// The stored form of a forecaster, and its checks.
import type { JsonEpsilon } from '@privgrad/accounting';
import { type PrivacyReport, checkStoredReport, parseStored, withCode } from '@privgrad/core';
import * as v from 'valibot';
import type { ModelBuilder } from '../models';
import { type Settings, settingsOf } from './settings';

/** A forecaster as plain data: public settings, noised weights and the privacy report. */
export interface SavedForecaster {
  readonly format: 'privgrad-forecaster';
  readonly version: 1;
  readonly settings: Settings;
  readonly weights: readonly { readonly shape: number[]; readonly values: number[] }[];
  readonly report: Omit<PrivacyReport, 'epsilon'> & { readonly epsilon: JsonEpsilon };
}

export const FORMAT = 'privgrad-forecaster';

const REMEDY = 'Restore the file from a copy.';

function damaged(fault: string): Error {
  const message = `This saved forecaster is damaged: ${fault}. ${REMEDY}`;
  return withCode('PRIVGRAD_DAMAGED', new TypeError(message));
}

/** The error for weights that cannot be the model's. */
export function misfit(fault: string): Error {
  const message = `The saved weights do not fit the model: ${fault}. The model differs, or the file is damaged. ${REMEDY}`;
  return withCode('PRIVGRAD_DAMAGED', new RangeError(message));
}

/** Every setting must be there: a missing one would get its default, and change the forecasts. */
function settingsSchema(): v.GenericSchema {
  const [number, text] = [v.number(), v.string()];
  return v.object({
    windows: v.object({
      ...{ horizon: number, season: number, contextLength: number },
      ...{ channels: number, covariates: number, lags: v.array(number), cycles: v.array(number) },
      ...{ scaling: text, imputation: text, inputs: text },
    }),
    model: text,
    size: v.nullable(v.object({ width: number, depth: number, stepWidth: number })),
    head: text,
    nonNegative: v.boolean(),
    interval: number,
    timeUnit: text,
  });
}

/** Checks the fields of a saved forecaster, given as text or parsed. Unknown fields are allowed. */
export function parseSaved(saved: string | SavedForecaster): SavedForecaster {
  let data: SavedForecaster;
  try {
    data = typeof saved === 'string' ? JSON.parse(saved) : saved;
  } catch (cause) {
    const message = 'This is not JSON. Pass the text of the saved file, not its path.';
    throw withCode('PRIVGRAD_DAMAGED', new TypeError(message, { cause }));
  }
  parseStored(
    v.object({ format: v.literal(FORMAT) }),
    data,
    (fault) =>
      new TypeError(
        `This is not a saved privgrad forecaster: ${fault}. Give what JSON.stringify(forecaster) wrote.`,
      ),
  );
  const versioned = v.object({ version: v.pipe(v.number(), v.integer(), v.minValue(1)) });
  const { version } = parseStored(versioned, data, damaged);
  if (version > 1) {
    const message = `This forecaster has format version ${version}, and only 1 can be read. Update privgrad.`;
    throw withCode('PRIVGRAD_NEWER_FORMAT', new RangeError(message));
  }
  const parts = { settings: settingsSchema(), weights: v.array(v.unknown()), report: v.object({}) };
  parseStored(v.object(parts), data, damaged);
  const finite = v.array(v.pipe(v.number(), v.finite()));
  const weights = v.array(v.object({ shape: finite, values: finite }));
  parseStored(v.object({ weights }), data, misfit);
  checkStoredReport(data.report, (fault) => damaged(`in its report, ${fault}`));
  return data;
}

/** Holds stored settings to the same ranges and choices as the options of a new forecaster. */
export function storedSettings(stored: Settings, own?: ModelBuilder): Settings {
  const { windows, model, size, head, nonNegative, interval, timeUnit } = stored;
  try {
    return settingsOf(
      {
        ...windows,
        model: model === 'custom' ? own : model,
        size: size ?? undefined,
        head,
        nonNegative,
      },
      { ...windows, interval, timeUnit },
      windows.inputs,
    );
  } catch (error) {
    throw damaged(`in its settings, ${(error as Error).message.replace(/\.$/, '')}`);
  }
}
