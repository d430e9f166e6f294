import { type Conventions, categoryOf, tidy } from '../read/cells';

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

/** The form in which a schema's category is compared with cells. */
export const keyOf = (category: string): string => categoryOf(tidy(category), SPELLING);
