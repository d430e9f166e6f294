// Reads a schema file. People write these by hand, so an unknown field is refused as a likely typo.
import { parseStored, withCode } from '@privgrad/core';
import * as v from 'valibot';
import { foldName } from '../read/cells';
import {
  type CategoryColumn,
  type Column,
  DAY,
  type RangeColumn,
  SCHEMA_FORMAT,
  type Schema,
  keyOf,
} from './schema';

const MAX_CATEGORIES = 10_000;
const NUMBER = v.pipe(v.number(), v.finite());
/** Days from 1970, or a date. */
const DAYS = v.union([
  NUMBER,
  v.pipe(
    v.string(),
    v.regex(/^\d{4}-\d\d-\d\d$/),
    v.transform((date) => Date.parse(date) / DAY),
    NUMBER,
  ),
]);
const CATEGORY = v.pipe(v.union([v.string(), v.number(), v.boolean()]), v.transform(String));
const CATEGORIES = v.pipe(v.array(CATEGORY), v.minLength(1), v.maxLength(MAX_CATEGORIES));
const NAMED = v.looseObject({ name: v.pipe(v.string(), v.nonEmpty()) });
const KIND = v.object({ kind: v.picklist(['number', 'date', 'category']) });
const FORMAT = v.object({
  format: v.literal(SCHEMA_FORMAT.format),
  version: v.optional(v.unknown()),
});
const FILE = v.object({
  estimated: v.nullish(v.boolean(), false),
  target: NAMED,
  features: v.pipe(v.array(NAMED), v.minLength(1)),
});

const invalid = (message: string): Error => withCode('PRIVGRAD_DAMAGED', new Error(message));

function checkFields(what: string, given: object, known: readonly string[]): void {
  const unknown = Object.keys(given).find((field) => !known.includes(field));
  if (unknown) throw invalid(`${what} has the field "${unknown}". Use ${known.join(', ')}.`);
}

function parseCategories(name: string, given: object): CategoryColumn {
  checkFields(`"${name}"`, given, ['name', 'kind', 'categories']);
  const { categories } = parseStored(
    v.object({ categories: CATEGORIES }),
    given,
    (fault) => `"${name}" needs categories: a list of 1 to ${MAX_CATEGORIES} texts, but ${fault}.`,
  );
  if (new Set(categories.map(keyOf)).size < categories.length) {
    throw invalid(`"${name}" lists a category twice. Letter case and spacing do not count.`);
  }
  return { name, kind: 'category', categories };
}

function parseRange(
  name: string,
  kind: RangeColumn['kind'],
  given: Readonly<Record<string, unknown>>,
): RangeColumn {
  checkFields(`"${name}"`, given, ['name', 'kind', 'min', 'max', 'center', 'scale']);
  const number = (field: string, fallback?: number): number =>
    parseStored(
      kind === 'date' ? DAYS : NUMBER,
      given[field] ?? fallback,
      () => `"${name}" needs ${field}: a ${kind === 'date' ? 'YYYY-MM-DD date' : kind}.`,
    );
  const [min, max] = [number('min'), number('max')];
  const [center, scale] = [number('center', (min + max) / 2), number('scale', (max - min) / 4)];
  if (min >= max || scale <= 0) throw invalid(`"${name}" needs min below max, and scale above 0.`);
  return { name, kind, min, max, center, scale };
}

function parseColumn(given: v.InferOutput<typeof NAMED>): Column {
  const { name } = given;
  const { kind } = parseStored(
    KIND,
    given,
    () => `the kind of "${name}" must be "number", "date" or "category".`,
  );
  return kind === 'category' ? parseCategories(name, given) : parseRange(name, kind, given);
}

/**
 * Checks the parsed contents of a schema file, and fills in its defaults. A message is written to
 * follow the file's name, which `readJsonFile` puts before it.
 */
export function parseSchema(json: unknown): Schema {
  const { version } = parseStored(
    FORMAT,
    json,
    () => `it is not a schema, which has "format": "${SCHEMA_FORMAT.format}".`,
  );
  if (version !== SCHEMA_FORMAT.version) {
    const shown = JSON.stringify(version) ?? 'missing';
    const problem = `its version is ${shown}, and this privgrad reads version 1.`;
    throw typeof version === 'number' && version > SCHEMA_FORMAT.version
      ? withCode('PRIVGRAD_NEWER_FORMAT', new Error(`${problem} Upgrade privgrad.`))
      : invalid(`${problem} Write "version": 1.`);
  }
  checkFields('it', json as object, ['format', 'version', 'estimated', 'target', 'features']);
  const file = parseStored(
    FILE,
    json,
    (fault) =>
      `${fault}. It needs features: a list of at least one column; the target and each feature ` +
      'need a name.',
  );
  const [target, ...features] = [file.target, ...file.features].map(parseColumn);
  if (new Set([target, ...features].map(({ name }) => foldName(name))).size <= features.length) {
    throw invalid('it lists a column twice. The target cannot be a feature too.');
  }
  if (target.kind === 'date' || (target.kind === 'category' && target.categories.length < 2)) {
    throw invalid('its target must be a number, or have at least two categories.');
  }
  return { ...SCHEMA_FORMAT, estimated: file.estimated, target, features };
}
