/** Returns an option if it is one of the choices, and otherwise lists them. */
export function checkChoice<T extends string>(
  name: string,
  value: unknown,
  choices: readonly T[],
): T {
  if (choices.includes(value as T)) return value as T;
  const listed = choices.map((choice) => `'${choice}'`).join(', ');
  throw new RangeError(`${name} must be one of ${listed}, not ${JSON.stringify(value)}.`);
}

/** The nearest value in a range. */
export function clamp(value: number, least: number, most: number): number {
  return Math.min(most, Math.max(least, value));
}
