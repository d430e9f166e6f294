import { withCode } from './errors';

const invalid = (error: Error): Error => withCode('PRIVGRAD_INVALID_OPTION', error);

function show(value: unknown): string {
  return typeof value === 'string' ? `the string "${value}"` : String(value);
}

/** The numbers that an option may take. Unless `infinite` is set, they are finite. */
export interface NumberRange {
  readonly above?: number;
  readonly atLeast?: number;
  readonly below?: number;
  readonly atMost?: number;
  readonly whole?: boolean;
  readonly infinite?: boolean;
  /** A sentence that helps the user to choose. */
  readonly hint?: string;
}

/** Returns an option if it is a number in the range, and otherwise says what it must be. */
export function checkNumber(name: string, value: unknown, range: NumberRange = {}): number {
  const { above, atLeast, below, atMost, whole, infinite, hint } = range;
  if (
    typeof value === 'number' &&
    (Number.isFinite(value) || (infinite && value === Infinity)) &&
    (!whole || Number.isSafeInteger(value)) &&
    (above === undefined || value > above) &&
    (atLeast === undefined || value >= atLeast) &&
    (below === undefined || value < below) &&
    (atMost === undefined || value <= atMost)
  ) {
    return value;
  }
  const limits = Object.entries({ above, 'at least': atLeast, below, 'at most': atMost })
    .filter(([, limit]) => limit !== undefined)
    .map(([words, limit]) => ` ${words} ${limit}`);
  const kind = whole ? 'a whole number' : infinite ? 'a number' : 'a finite number';
  const advice = hint ? ` ${hint}` : '';
  throw invalid(
    new RangeError(`${name} must be ${kind}${limits.join(' and')}, not ${show(value)}.${advice}`),
  );
}

/** Refuses options that `owner` does not have, so that a misspelt one cannot go unnoticed. */
export function checkOptions(owner: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw invalid(new TypeError(`${owner} takes an object of options (${known.join(', ')}).`));
  }
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !known.includes(name)) {
      throw invalid(
        new TypeError(`${owner} has no option "${name}". Its options are ${known.join(', ')}.`),
      );
    }
  }
}
