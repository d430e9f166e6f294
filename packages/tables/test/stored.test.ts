import { expect, it } from 'vitest';
import { expectRefusedOrHarmless } from '../../../test/support/damage';
import { parseSchema, readJsonFile } from '../src';
import schema from './fixtures/schema-v1.json';
import { scratch } from './helpers';

const { fresh, save } = scratch();
const FILE = fresh();
const read = (json) => readJsonFile(save(JSON.stringify(json), FILE), parseSchema);

it('a schema with one damaged field is refused, or is read as before', async () => {
  // A column's faults are told by its name, so the names here say where the columns are.
  const named = {
    ...schema,
    estimated: true,
    target: { ...schema.target, name: 'target' },
    features: schema.features.map((column, i) => ({ ...column, name: `features ${i}` })),
  };
  const valid =
    /(center|scale|estimated) → (removed|null)|categories\.\d → (boolean|number)|m(in|ax) → number/;
  for (const features of [named.features.slice(0, 2), named.features.slice(2)]) {
    await expectRefusedOrHarmless({ ...named, features }, read, {
      message: `Cannot read ${FILE}: `,
      valid,
    });
  }
});

it('tells a newer schema from a damaged one by its code', () => {
  const code = (name) => expect.objectContaining({ code: name });
  expect(() => read({ ...schema, version: 2 })).toThrow(code('PRIVGRAD_NEWER_FORMAT'));
  expect(() => read({ ...schema, version: '1' })).toThrow(code('PRIVGRAD_DAMAGED'));
});
