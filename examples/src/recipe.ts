/** The flags that follow a recipe's name, such as `--epsilon 1`. */
export interface Flags {
  number(name: string, fallback: number): number;
  text(name: string): string | undefined;
  /** One of `choices`; the first unless given. */
  choice<const T extends string>(name: string, choices: readonly T[]): T;
  has(name: string): boolean;
}

/** What a recipe measured. */
export interface RecipeResult {
  readonly epsilon: number;
  readonly delta: number;
  /** From 0 to 1. */
  readonly accuracy?: number;
  readonly weightedQuantileLoss?: number;
  readonly statement?: string;
  readonly [name: string]: unknown;
}

/** Each file in `recipes/` has one of these as its default export. */
export type Recipe = (flags: Flags) => Promise<RecipeResult>;

/** Reads `--name value`, `--name=value` and bare `--name`. */
export function parseFlags(words: readonly string[]): Flags & { unused(): string[] } {
  const values = new Map<string, string | undefined>();
  for (let i = 0; i < words.length; i++) {
    const match = /^--([^=]+)(?:=(.*))?$/.exec(words[i]);
    if (!match) throw new Error(`Expected a flag such as --epsilon, not "${words[i]}".`);
    values.set(match[1], match[2] ?? (words[i + 1]?.startsWith('--') ? undefined : words[++i]));
  }
  const read = new Set<string>();
  const has = (name: string): boolean => read.add(name) && values.has(name);
  const text = (name: string): string | undefined => {
    if (has(name) && values.get(name) === undefined) throw new Error(`--${name} needs a value.`);
    return values.get(name);
  };
  return {
    has,
    text,
    number(name, fallback) {
      const value = Number(text(name) ?? fallback);
      if (Number.isNaN(value)) throw new Error(`--${name} needs a number, not "${text(name)}".`);
      return value;
    },
    choice<const T extends string>(name: string, choices: readonly T[]): T {
      const value = (text(name) ?? choices[0]) as T;
      if (!choices.includes(value)) throw new Error(`--${name} must be ${choices.join(', ')}.`);
      return value;
    },
    unused: () => [...values.keys()].filter((name) => !read.has(name)),
  };
}
