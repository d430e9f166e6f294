// What a command hands back to be printed.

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

/** Prints a warning to standard error. */
export type Warn = (message: string) => void;
