import { type Conventions, categoryOf, foldName, tidy } from '../read/cells';

/** Values are held to [min, max], then read as (value − center) / scale. Dates count days from 1970. */
export interface RangeColumn {
  readonly name: string;
  readonly kind: 'number' | 'date';
  readonly min: number;
  readonly max: number;
  readonly center: number;
  readonly scale: number;
}

export interface CategoryColumn {
  readonly name: string;
  readonly kind: 'category';
  readonly categories: readonly string[];
}

export type Column = RangeColumn | CategoryColumn;

/** All that turns a row into a model's input, and its output into an answer. */
export interface Schema {
  readonly format: 'privgrad-schema';
  readonly version: 1;
  /** Whether it was estimated from private data, at a cost in ε. */
  readonly estimated: boolean;
  readonly target: Column;
  readonly features: readonly Column[];
}

export const SCHEMA_FORMAT = { format: 'privgrad-schema', version: 1 } as const;
export const DAY = 86_400_000;
const SPELLING: Conventions = { decimal: 'point', dates: 'dmy' };
const MAX_CATEGORIES = 10_000;

/** The form in which a schema's category is compared with cells. */
export const keyOf = (category: string): string => categoryOf(tidy(category), SPELLING);

type Fields = Readonly<Record<string, unknown>>;

function checkFields(what: string, given: object, known: readonly string[]): void {
  const unknown = Object.keys(given).find((field) => !known.includes(field));
  if (unknown) throw new Error(`${what} has the field "${unknown}". Use ${known.join(', ')}.`);
}

function parseCategories(name: string, given: Fields): CategoryColumn {
  checkFields(`"${name}"`, given, ['name', 'kind', 'categories']);
  const list: unknown[] = Array.isArray(given.categories) ? given.categories : [];
  const categories = list.map(String);
  if (
    list.length === 0 ||
    list.length > MAX_CATEGORIES ||
    list.some((c) => typeof c === 'object')
  ) {
    throw new Error(`"${name}" needs categories: a list of 1 to ${MAX_CATEGORIES} texts.`);
  }
  if (new Set(categories.map(keyOf)).size < categories.length) {
    throw new Error(`"${name}" lists a category twice. Letter case and spacing do not count.`);
  }
  return { name, kind: 'category', categories };
}

function parseRange(name: string, kind: RangeColumn['kind'], given: Fields): RangeColumn {
  checkFields(`"${name}"`, given, ['name', 'kind', 'min', 'max', 'center', 'scale']);
  const number = (field: string, fallback?: number): number => {
    const value = given[field] ?? fallback;
    const isDay = kind === 'date' && typeof value === 'string' && /^\d{4}-\d\d-\d\d$/.test(value);
    const read = isDay ? Date.parse(value) / DAY : value;
    if (typeof read === 'number' && Number.isFinite(read)) return read;
    throw new Error(`"${name}" needs ${field}: a ${kind === 'date' ? 'YYYY-MM-DD date' : kind}.`);
  };
  const [min, max] = [number('min'), number('max')];
  const [center, scale] = [number('center', (min + max) / 2), number('scale', (max - min) / 4)];
  if (min >= max || scale <= 0)
    throw new Error(`"${name}" needs min below max, and scale above 0.`);
  return { name, kind, min, max, center, scale };
}

function parseColumn(column: unknown): Column {
  const given = (column ?? {}) as Fields;
  const { name, kind } = given;
  if (typeof name !== 'string' || !name)
    throw new Error('the target and each feature need a name.');
  if (kind === 'category') return parseCategories(name, given);
  if (kind === 'number' || kind === 'date') return parseRange(name, kind, given);
  throw new Error(`the kind of "${name}" must be "number", "date" or "category".`);
}

/** Checks a schema file's contents, and fills in its defaults. */
export function parseSchema(json: unknown): Schema {
  const given = (json ?? {}) as Fields;
  if (given.format !== SCHEMA_FORMAT.format) {
    throw new Error(`it is not a schema, which has "format": "${SCHEMA_FORMAT.format}".`);
  }
  if (given.version !== SCHEMA_FORMAT.version) {
    throw new Error(`its version is ${String(given.version)}, and this privgrad reads version 1.`);
  }
  checkFields('it', given, ['format', 'version', 'estimated', 'target', 'features']);
  if (!Array.isArray(given.features) || given.features.length === 0) {
    throw new Error('it needs features: a list of at least one column.');
  }
  const [target, ...features] = [given.target, ...(given.features as unknown[])].map(parseColumn);
  if (new Set([target, ...features].map(({ name }) => foldName(name))).size <= features.length) {
    throw new Error('it lists a column twice. The target cannot be a feature too.');
  }
  if (target.kind === 'date' || (target.kind === 'category' && target.categories.length < 2)) {
    throw new Error('its target must be a number, or have at least two categories.');
  }
  return { ...SCHEMA_FORMAT, estimated: given.estimated === true, target, features };
}
