import { parseStored, withCode } from '@privgrad/core';
import * as v from 'valibot';
import { checkStrategy, type Strategy } from './strategy';

const FORMAT = 'privgrad-strategy';
const VERSION = 1;

/** The text of a strategy file: versioned JSON that keeps every digit. It holds nothing secret. */
export function serializeStrategy(strategy: Strategy): string {
  return JSON.stringify({ format: FORMAT, version: VERSION, strategy: checkStrategy(strategy) });
}

const damaged = (fault: string): string =>
  `The strategy file is damaged: ${fault}. Restore it, or write it again with serializeStrategy.`;

/** Reads and checks the text of a strategy file. Its sensitivity is always computed afresh. */
export function parseStrategy(text: string): Strategy {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (cause) {
    const message = 'The strategy file is not JSON. Pass its text, not its path.';
    throw withCode('PRIVGRAD_DAMAGED', new SyntaxError(message, { cause }));
  }
  parseStored(
    v.object({ format: v.literal(FORMAT) }),
    json,
    (fault) =>
      new TypeError(`This is not a strategy file: ${fault}. Write one with serializeStrategy.`),
  );
  const { version } = parseStored(
    v.object({ version: v.pipe(v.number(), v.integer(), v.minValue(1)) }),
    json,
    (fault) => new RangeError(damaged(fault)),
  );
  if (version > VERSION) {
    const message =
      `The strategy file has version ${version}, and this release reads version ${VERSION}. ` +
      'Upgrade @privgrad/matrix-mf.';
    throw withCode('PRIVGRAD_NEWER_FORMAT', new RangeError(message));
  }
  const { strategy } = parseStored(
    v.object({ strategy: v.looseObject({ family: v.string(), steps: v.number() }) }),
    json,
    (fault) => new TypeError(damaged(fault)),
  );
  try {
    // Each family's own fields get the same checks as those of a strategy given in code.
    return checkStrategy(strategy as Strategy);
  } catch (cause) {
    const Kind = cause instanceof TypeError ? TypeError : RangeError;
    const fault = (cause as Error).message.replace(/\.$/, '');
    throw withCode('PRIVGRAD_DAMAGED', new Kind(damaged(fault), { cause }));
  }
}
