import { type Conventions, foldName } from './cells';
import { settleConventions } from './conventions';
import { decode, readBytes } from './decode';
import { type ReadOptions, type Records, parseRecords } from './records';

/** A table's cells, as tidy text. */
export interface Table {
  readonly names: readonly string[];
  readonly rows: readonly (readonly string[])[];
  readonly conventions: Conventions;
}

/** Which columns to read. Names match whatever their letter case and spacing. */
export interface Selection {
  /** Columns that must be there. They come first, in this order. */
  readonly columns: readonly string[];
  /** If given, every other named column follows, except for these. */
  readonly othersExcept?: readonly string[];
}

const MAX_COLUMNS = 1000;
const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file.',
  EISDIR: 'it is a folder.',
  EACCES: 'permission is denied.',
};

/** Runs `read`, and names the file in any error. */
export function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    throw new Error(`Cannot read ${path}: ${REASONS[code] ?? message}`, { cause });
  }
}

export function readRecords(path: string, names: readonly string[], options: ReadOptions): Records {
  return parseRecords(decode(readBytes(path), options.encoding), names, options);
}

export function columnIndex(header: readonly string[], name: string): number {
  const wanted = foldName(name);
  const found = header.flatMap((cell, i) => (foldName(cell) === wanted ? i : []));
  if (found.length === 1) return found[0];
  if (found.length > 1) throw new Error(`two columns are called "${name}". Rename one.`);
  const shown = header.slice(0, 20).map((cell) => `"${cell.slice(0, 40)}"`);
  throw new Error(
    `it has no column "${name}". Its header seems to be ${shown.join(', ')}` +
      `${header.length > 20 ? ', …' : ''}. If that is wrong, give --delimiter or --skip.`,
  );
}

/** The rows under the header. A row of another width may have slipped, so it is refused. */
export function bodyOf({ rows: [header, ...rows], lines }: Records): string[][] {
  const width = header.findLastIndex(Boolean) + 1;
  rows.forEach((row, i) => {
    if (row.length >= width && row.findLastIndex(Boolean) < width) return;
    throw new Error(
      `line ${lines[i + 1]} has ${row.length} cell(s), but the header on line ${lines[0]} has ` +
        `${width}. Correct or remove the line, quote cells that hold the delimiter, or give ` +
        '--delimiter or --skip.',
    );
  });
  // Files that were joined end to end repeat their header.
  const body = rows.filter((row) => !header.every((name, i) => row[i] === name));
  if (body.length === 0) throw new Error('it has no rows under its header.');
  return body;
}

/** Reads a file with a header. */
export function readTable(path: string, selection: Selection, options: ReadOptions = {}): Table {
  return reading(path, () => {
    const { columns, othersExcept } = selection;
    const records = readRecords(path, columns, options);
    const [header] = records.rows;
    if (header.length > MAX_COLUMNS) {
      throw new Error(`it has ${header.length} columns, and the limit is ${MAX_COLUMNS}.`);
    }
    const chosen = columns.map((name) => columnIndex(header, name));
    if (othersExcept) {
      const taken = new Set([...chosen, ...othersExcept.map((name) => columnIndex(header, name))]);
      header.forEach((name, i) => {
        if (name && !taken.has(i)) chosen.push(columnIndex(header, name));
      });
    }
    const rows = bodyOf(records).map((row) => chosen.map((i) => row[i]));
    const conventions = settleConventions(rows, records.delimiter, options);
    return { names: chosen.map((i) => header[i]), rows, conventions };
  });
}
