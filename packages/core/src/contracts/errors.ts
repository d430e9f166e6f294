/**
 * The `code` of an error that a program may want to handle. Messages are for people and may be
 * reworded; codes never change.
 */
export type ErrorCode =
  /** An option's name is unknown, or its number is out of range. */
  | 'PRIVGRAD_INVALID_OPTION'
  /** The plugins cannot be used together. */
  | 'PRIVGRAD_INCOMPATIBLE_PLUGINS'
  /** A plugin cannot bound rows that have sample or class weights. */
  | 'PRIVGRAD_SAMPLE_WEIGHTS'
  /** The loss is not a function of one example alone. */
  | 'PRIVGRAD_UNSAFE_LOSS'
  /** The model mixes examples, or keeps state from one call to the next. */
  | 'PRIVGRAD_UNSAFE_MODEL'
  /** The release would pass the budget. Nothing was spent. */
  | 'PRIVGRAD_BUDGET'
  /** The release protects another unit than the ledger's other entries. */
  | 'PRIVGRAD_UNIT_MISMATCH'
  /** The data, model or settings have changed since the checkpoint was written. */
  | 'PRIVGRAD_CHECKPOINT_MISMATCH'
  /** A second copy of core, gradients or accounting is loaded. */
  | 'PRIVGRAD_SECOND_COPY'
  /** A stored file is not as it was written. It has been left as it is. */
  | 'PRIVGRAD_DAMAGED'
  /** A stored file was written by a later release. */
  | 'PRIVGRAD_NEWER_FORMAT';

/** Gives an error a code, as Node's own errors have, and returns it. */
export function withCode<E extends Error>(code: ErrorCode, error: E): E & { code: ErrorCode } {
  return Object.assign(error, { code });
}

/** Whether something that was thrown has this code. */
export function hasCode(error: unknown, code: ErrorCode): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === code;
}

/** Thrown, with nothing spent, when a release would pass the budget. */
export class BudgetError extends Error {
  override readonly name = 'BudgetError';
  readonly code?: string = 'PRIVGRAD_BUDGET' satisfies ErrorCode;
  /** The message without its "Nothing was spent", for a caller that has already spent something. */
  readonly detail?: string;
}

/** A {@link BudgetError} that gives the cause, says that nothing was spent, and gives the remedy. */
export function budgetError(cause: string, remedy: string): BudgetError {
  const error = new BudgetError(`${cause} Nothing was spent. ${remedy}`);
  return Object.assign(error, { detail: `${cause} ${remedy}` });
}

/** Thrown, before any data is read, for plugins that cannot be used together. */
export class IncompatiblePluginsError extends Error {
  override readonly name = 'IncompatiblePluginsError';
  readonly code?: string = 'PRIVGRAD_INCOMPATIBLE_PLUGINS' satisfies ErrorCode;
}
