// Ledgers and reports store these strings and compare them, so their values can never change.

/** The privacy unit of a method that protects each row by itself. */
export const EXAMPLE_UNIT = 'any one example';

/** The label of a training run's entry on a ledger. */
export const TRAINING_LABEL = 'training';
