/** Returns an option if it is one of the choices, and otherwise lists them. */
export function checkChoice<T extends string>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw new TypeError(`${name} must be one of ${choices.join(', ')}, not "${String(value)}".`);
}
