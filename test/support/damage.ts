// Damages one field of a stored JSON value, for the tests of each stored format.
import fc from 'fast-check';
import { expect } from 'vitest';

const REMOVED = Symbol('removed');
const STAND_INS = [null, true, 'damaged', 7.5, [], {}];
const typeOf = (value) => (value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value);

/** Every field, with only the first two items of each list. */
function fieldsOf(value, path = []) {
  if (Object(value) !== value) return [];
  const entries = Object.entries(value).slice(0, Array.isArray(value) ? 2 : undefined);
  return entries.flatMap(([key, inner]) => [
    { path: [...path, key], inner, inList: Array.isArray(value) },
    ...fieldsOf(inner, [...path, key]),
  ]);
}

function withDamage(original, path, value) {
  const copy = structuredClone(original);
  const parent = path.slice(0, -1).reduce((inner, key) => inner[key], copy);
  if (value === REMOVED) delete parent[path.at(-1)];
  else parent[path.at(-1)] = value;
  return copy;
}

/**
 * Removes one field or gives it another type. `read` must then give what it gives for the original,
 * or throw an error that `message` matches and that names the field or one that holds it.
 * `valid` matches the changes that give another valid file, written as "a.0.b → removed".
 */
export async function expectRefusedOrHarmless(original, read, { message, valid = /^$/ }) {
  const expected = await read(structuredClone(original));
  const changes = fieldsOf(original)
    .flatMap(({ path, inner, inList }) =>
      [
        ...STAND_INS.filter((one) => typeOf(one) !== typeOf(inner)),
        ...(inList ? [] : [REMOVED]),
      ].map((value) => {
        const name = `${path.join('.')} → ${value === REMOVED ? 'removed' : typeOf(value)}`;
        return { path, value, name };
      }),
    )
    .filter(({ name }) => !valid.test(name));
  const property = fc.asyncProperty(fc.constantFrom(...changes), async ({ path, value }) => {
    let result;
    try {
      result = await read(withDamage(original, path, value));
    } catch (error) {
      expect(error.message).toMatch(message);
      const names = path.filter((key) => !/^\d+$/.test(key));
      expect(
        names.some((key) => error.message.includes(key)),
        error.message,
      ).toBe(true);
      return;
    }
    expect(result).toEqual(expected);
  });
  // There are few enough changes to try each of them.
  const examples = changes.map((change) => [change]);
  await fc.assert(property, { examples, numRuns: examples.length, seed: 1, endOnFailure: true });
}
