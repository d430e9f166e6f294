import { withCode } from './errors';

/** The value of an option that has two names. Giving both, with different values, is an error. */
export function optionOrAlias<O extends object, K extends keyof O & string>(
  options: O,
  name: K,
  alias: K,
): O[K] {
  const [value, other] = [options?.[name], options?.[alias]];
  if (value === undefined) return other;
  if (other === undefined || Object.is(value, other)) return value;
  const message = `${alias} is another name for ${name}, and their values differ. Give only ${name}.`;
  throw withCode('PRIVGRAD_INVALID_OPTION', new TypeError(message));
}
