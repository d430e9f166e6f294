import { parseArgs } from 'node:util';

/** A mistake in the command line, as opposed to one in the data. It exits with 2. */
export class UsageError extends Error {}

/** One flag. A flag without `value` is a switch. */
export interface Flag<T> {
  readonly help: string;
  /** What to call its value in the help. */
  readonly value?: string;
  /** Gets every occurrence of the flag, and its name for errors. */
  read(given: readonly string[], name: string): T;
}

export type Flags = Readonly<Record<string, Flag<unknown>>>;
export type Values<F extends Flags> = { readonly [K in keyof F]: ReturnType<F[K]['read']> };

/** A flag that takes one value. `parse` gives undefined for text that is not what is `expected`. */
export function single<T>(
  value: string,
  help: string,
  expected: string,
  parse: (text: string) => T | undefined,
): Flag<T | undefined> {
  return {
    value,
    help,
    read(given, name) {
      if (given.length > 1) throw new UsageError(`${name} is given twice.`);
      const parsed = given.length > 0 ? parse(given[0]) : undefined;
      if (given.length === 0 || parsed !== undefined) return parsed;
      throw new UsageError(`${name} must be ${expected}, not "${given[0]}".`);
    },
  };
}

const numeric =
  (expected: string, fits: (value: number) => boolean) =>
  (value: string, help: string): Flag<number | undefined> =>
    single(value, help, expected, (text) =>
      text.trim() && Number.isFinite(Number(text)) && fits(Number(text)) ? Number(text) : undefined,
    );

export const positive = numeric('a number above 0', (x) => x > 0);
/** With any noise, a bound of this size stays within what float32 can draw. */
export const bound = numeric('a number from 1e-15 to 1e15', (x) => x >= 1e-15 && x <= 1e15);
export const nonNegative = numeric('a number, 0 or more', (x) => x >= 0);
export const rate = numeric('a number above 0 and at most 1', (x) => x > 0 && x <= 1);
export const chance = numeric('a number from 1e-90 to below 1', (x) => x >= 1e-90 && x < 1);
export const whole = (least: number, most = 1e12): typeof positive =>
  numeric(
    `a whole number from ${least} to ${most.toLocaleString('en')}`,
    (x) => Number.isInteger(x) && x >= least && x <= most,
  );

export const text = (value: string, help: string): Flag<string | undefined> =>
  single(value, help, 'some text', (given) => given || undefined);

export const choice = <T extends string>(among: readonly T[], help: string): Flag<T | undefined> =>
  single('NAME', `${help}: ${among.join(', ')}`, `one of ${among.join(', ')}`, (given) =>
    among.find((option) => option.toLowerCase() === given.toLowerCase()),
  );

export const toggle = (help: string): Flag<boolean> => ({ help, read: (all) => all.length > 0 });

export const list = (value: string, help: string): Flag<readonly string[]> => ({
  value,
  help: `${help} (may be repeated)`,
  read: (all) => all,
});

export function need<T>(value: T | undefined, name: string): T {
  if (value === undefined) throw new UsageError(`${name} is required.`);
  return value;
}

export const required = <T>(flag: Flag<T | undefined>): Flag<T> => ({
  ...flag,
  help: `${flag.help} (required)`,
  read: (given, name) => need(flag.read(given, name), name),
});

export const withDefault = <T>(fallback: T, flag: Flag<T | undefined>): Flag<T> => ({
  ...flag,
  help: `${flag.help} (default ${String(fallback)})`,
  read: (given, name) => flag.read(given, name) ?? fallback,
});

export const dashed = (key: string): string =>
  key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

export function parseFlags<F extends Flags>(
  args: readonly string[],
  flags: F,
): { values: Values<F>; operands: string[] } {
  const options = Object.fromEntries(
    Object.entries(flags).map(([key, { value }]) => [
      dashed(key),
      { type: value ? 'string' : 'boolean', multiple: true } as const,
    ]),
  );
  let parsed;
  try {
    parsed = parseArgs({ args: [...args], options, allowPositionals: true });
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    if (code !== 'ERR_PARSE_ARGS_UNKNOWN_OPTION') throw new UsageError(message, { cause });
    // Node's own message goes on to explain `--`, which is no help with a mistyped flag.
    const { tokens } = parseArgs({ args: [...args], options, strict: false, tokens: true });
    const [unknown] = tokens.flatMap((token) =>
      token.kind === 'option' && !Object.hasOwn(options, token.name) ? token.rawName : [],
    );
    throw new UsageError(`Unknown option '${unknown}'.`, { cause });
  }
  const values = Object.entries(flags).map(([key, flag]) => [
    key,
    flag.read((parsed.values[dashed(key)] ?? []).map(String), `--${dashed(key)}`),
  ]);
  return { values: Object.fromEntries(values) as Values<F>, operands: parsed.positionals };
}
