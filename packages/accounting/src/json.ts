import { check } from './validate';

/** An ε that survives `JSON.stringify`, which would turn `Infinity` into `null`. */
export type JsonEpsilon = number | 'Infinity';

/** Prepares an ε for JSON. */
export function epsilonToJson(epsilon: number): JsonEpsilon {
  check('epsilon', epsilon, epsilon >= 0, 'a number ≥ 0');
  return epsilon === Infinity ? 'Infinity' : epsilon;
}

/** Reads what `epsilonToJson` wrote. Anything else throws, so a `null` is never taken for 0. */
export function epsilonFromJson(value: unknown): number {
  if (value === 'Infinity') return Infinity;
  check('A stored epsilon', value, (value as number) >= 0, 'a number ≥ 0 or "Infinity"');
  return value as number;
}
