import { checkStrategy, type Strategy } from './strategy';

const FORMAT = 'privgrad-strategy';
const VERSION = 1;

/** The text of a strategy file: versioned JSON that keeps every digit. It holds nothing secret. */
export function serializeStrategy(strategy: Strategy): string {
  return JSON.stringify({ format: FORMAT, version: VERSION, strategy: checkStrategy(strategy) });
}

/** Reads and checks the text of a strategy file. Its sensitivity is always computed afresh. */
export function parseStrategy(text: string): Strategy {
  let file: { format?: unknown; version?: unknown; strategy: Strategy } | null;
  try {
    file = JSON.parse(text);
  } catch (cause) {
    throw new SyntaxError('The strategy file is not JSON. Pass its text, not its path.', { cause });
  }
  if (file?.format !== FORMAT) {
    throw new TypeError('This is not a strategy file. Write one with serializeStrategy.');
  }
  if (file.version !== VERSION) {
    throw new RangeError(
      `The strategy file has version ${file.version}, and this release reads version ${VERSION}. ` +
        'Upgrade @privgrad/matrix-mf.',
    );
  }
  return checkStrategy(file.strategy);
}
