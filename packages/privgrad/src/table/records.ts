import Papa from 'papaparse';
import { type Conventions, foldName, tidy } from './cells';

/** How to read a file, where it does not tell. Each is a flag of the command. */
export interface ReadOptions extends Partial<Conventions> {
  readonly encoding?: string;
  readonly delimiter?: string;
  /** Lines to pass over at the top. */
  readonly skip?: number;
  /** Whether quotation marks are ordinary characters. */
  readonly noQuotes?: boolean;
}

/** The rows of a file that are not empty, from the header on. */
export interface Records {
  readonly rows: string[][];
  /** The line on which each begins. */
  readonly lines: number[];
  readonly delimiter: string;
}

const MAX_ROWS = 1_000_000;
export const MAX_CELLS = 20_000_000;
const MAX_LINE = 2 ** 22;
const TITLE_LINES = 50;
/** The comma comes last, since files with the others may hold decimal commas. */
const DELIMITERS = ['\t', ';', '|', ','];

const filled = (cells: readonly string[]): number => cells.filter((cell) => cell.trim()).length;

function count(text: string, character: string, limit: number): number {
  let found = 0;
  for (let at = -1; found <= limit && (at = text.indexOf(character, at + 1)) >= 0;) found++;
  return found;
}

function topLines(text: string, skip: number): string[] {
  const lines = text.split('\n', skip + TITLE_LINES);
  if (lines.some(({ length }) => length > MAX_LINE)) {
    throw new Error('a line is longer than 4 MiB, the limit. Is it a table?');
  }
  return lines;
}

/**
 * The header is the first line that holds all the `names`, so no row below it has a say. Failing
 * that, the table starts at the first line with two cells.
 */
function findStart(
  lines: readonly string[],
  names: readonly string[],
  { delimiter: given, skip = 0 }: ReadOptions,
): { start: number; delimiter: string } {
  const declared = /^"?sep=(.)"?$/i.exec(lines[0] ?? '')?.[1];
  const first = Math.max(skip, declared ? 1 : 0);
  const candidates = (given ?? declared) ? [(given ?? declared)!] : DELIMITERS;
  const split = (line: string, delimiter: string): string[] =>
    Papa.parse<string[]>(line, { delimiter, newline: '\n' }).data[0] ?? [];
  const wanted = names.map(foldName);
  for (let start = first; wanted.length > 0 && start < lines.length; start++) {
    for (const delimiter of candidates) {
      const cells = split(lines[start], delimiter).map(foldName);
      if (filled(cells) > 1 && wanted.every((name) => cells.includes(name))) {
        return { start, delimiter };
      }
    }
  }
  const used = lines.slice(first).filter((line) => /[^\s,;|]/.test(line));
  const splits = (delimiter: string): boolean =>
    2 * used.filter((line) => filled(split(line, delimiter)) > 1).length >= used.length;
  const delimiter = candidates.find(splits);
  if (delimiter === undefined) return { start: first, delimiter: given ?? declared ?? ';' };
  const start = lines.findIndex(
    (line, i) => i >= first && !line.startsWith('# ') && filled(split(line, delimiter)) > 1,
  );
  return { start: Math.max(start, first), delimiter };
}

/** Splits text into tidy cells. `names` are columns that the header is known to have. */
export function parseRecords(
  text: string,
  names: readonly string[],
  options: ReadOptions,
): Records {
  const top = topLines(text, options.skip ?? 0);
  const { start, delimiter } = findStart(top, names, options);
  const most = MAX_ROWS + TITLE_LINES;
  if (count(text, '\n', most) > most || count(text, delimiter, MAX_CELLS) > MAX_CELLS) {
    throw new Error(
      'it has more than 1,000,000 lines or 20,000,000 cells, the limits for a table. Leave out ' +
        'columns, or train from a row file with the library.',
    );
  }
  let body = text.slice(top.slice(0, start).reduce((sum, { length }) => sum + length + 1, 0));
  // A space after the delimiter would otherwise make the quotation marks part of the cell.
  if (!options.noQuotes) body = body.replaceAll(`${delimiter} "`, `${delimiter}"`);
  const records: Records = { rows: [], lines: [], delimiter };
  let line = start + 1;
  Papa.parse<string[]>(body, {
    delimiter,
    newline: '\n',
    fastMode: options.noQuotes || undefined,
    step({ data, errors }) {
      if (errors.length > 0) {
        throw new Error(
          `line ${line} has a quotation mark that is not closed at the end of its cell. Correct ` +
            'it or, if the marks are part of the text, give --no-quotes.',
        );
      }
      const cells = data.map(tidy);
      if (cells.some(Boolean)) {
        records.rows.push(cells);
        records.lines.push(line);
      }
      line += data.reduce((sum, cell) => sum + count(cell, '\n', Infinity), 1);
    },
  });
  if (records.rows.length === 0) throw new Error('it is empty.');
  return records;
}
