import { type Conventions, categoryOf, isSameColumnName } from '../read/cells';
import { valueOf } from './estimate';
import type { Table } from '../read/table';
import { type Column, keyOf } from './schema';

/** A feature further than this from its centre, in units of its scale, is held there. */
const FURTHEST = 5;

/** The number of model inputs or outputs that columns take. */
export const widthOf = (columns: readonly Column[]): number =>
  columns.reduce((sum, c) => sum + (c.kind === 'category' ? c.categories.length : 1), 0);

export function cellsOf({ names, rows }: Table, { name }: Column): string[] {
  const index = names.findIndex((candidate) => isSameColumnName(candidate, name));
  return rows.map((row) => row[index]);
}

/** Reads a cell as its category's index or as its scaled value; NaN if it is neither. */
function coderOf(column: Column, conventions: Conventions): (cell: string) => number {
  if (column.kind === 'category') {
    const indices = new Map(column.categories.map((category, i) => [keyOf(category), i]));
    return (cell) => indices.get(categoryOf(cell, conventions)) ?? NaN;
  }
  const { kind, min, max, center, scale } = column;
  return (cell) =>
    (Math.max(min, Math.min(max, valueOf(cell, kind, conventions))) - center) / scale;
}

/** One code for each row. A row's code depends on that row and the schema alone. */
export function codesOf(table: Table, column: Column): Float32Array {
  return Float32Array.from(cellsOf(table, column), coderOf(column, table.conventions));
}

/** Spreads the codes of some rows into a dense matrix. What is missing or unknown is all zeros. */
export function denseRows(
  columns: readonly Column[],
  codes: readonly Float32Array[],
  rows: ArrayLike<number>,
  furthest = FURTHEST,
): Float32Array {
  const width = widthOf(columns);
  const dense = new Float32Array(rows.length * width);
  let offset = 0;
  columns.forEach((column, c) => {
    for (let i = 0; i < rows.length; i++) {
      const code = codes[c][rows[i]];
      if (Number.isNaN(code)) continue;
      if (column.kind === 'category') dense[i * width + offset + code] = 1;
      else dense[i * width + offset] = Math.max(-furthest, Math.min(furthest, code));
    }
    offset += widthOf([column]);
  });
  return dense;
}
