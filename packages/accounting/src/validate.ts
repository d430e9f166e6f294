/** The smallest δ that can be asked for. Tails far below it must still fit in a float64. */
export const MIN_DELTA = 1e-100;

/** A well-formed mechanism for which an accountant has no proof. */
export class Refusal extends Error {}

export function check(name: string, value: unknown, valid: boolean, expected: string): void {
  if (typeof value === 'number' && valid) return;
  const shown = typeof value === 'string' ? `"${value}"` : String(value);
  throw new RangeError(`${name} must be ${expected}, not ${shown}.`);
}

export function checkNonNegative(name: string, value: number): void {
  check(name, value, value >= 0 && value < Infinity, 'a finite number ≥ 0');
}

export function checkPositive(name: string, value: number): void {
  check(name, value, value > 0 && value < Infinity, 'a finite number above 0');
}

export function checkProbability(name: string, value: number): void {
  check(name, value, value >= 0 && value <= 1, 'between 0 and 1');
}

export function checkCount(name: string, value: number, least = 0): void {
  check(name, value, Number.isSafeInteger(value) && value >= least, `a whole number ≥ ${least}`);
}

export function checkOrder(order: number): void {
  check('A Rényi order', order, order > 1 && order <= 1e5, 'above 1 and at most 100,000');
}

export function checkDelta(delta: number): void {
  check('delta', delta, delta > 0 && delta < 1, 'above 0 and below 1 (1e-5 is usual)');
  check('delta', delta, delta >= MIN_DELTA, `at least ${MIN_DELTA}`);
}

/** Runs `analyse` and gives the message of the refusal or bad setting that it meets, if any. */
export function refusalOf(analyse: () => unknown): string | undefined {
  try {
    analyse();
    return undefined;
  } catch (error) {
    if (error instanceof Refusal || error instanceof RangeError) return error.message;
    throw error;
  }
}
