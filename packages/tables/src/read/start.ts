// Finds the line on which a table starts, and its delimiter.
import Papa from 'papaparse';
import { foldName, isValue, tidy } from './cells';
import { type ReadOptions, isHeaderSettled } from './options';

/** Where a table starts. Lines count from 0. */
interface Start {
  readonly line: number;
  readonly delimiter: string;
  /** The first line above that may be part of the table and not a title. */
  readonly rival?: number;
}

/** The comma comes last, since files with the others may hold decimal commas. */
const DELIMITERS = ['\t', ';', '|', ','];

export const split = (line: string, delimiter: string): string[] =>
  (Papa.parse<string[]>(line, { delimiter, newline: '\n' }).data[0] ?? []).map(tidy);

/** The number of cells, without the empty ones at the end. */
export const widthOf = (cells: readonly string[]): number => cells.findLastIndex(Boolean) + 1;

export const isBlank = (line: string): boolean => !/[^\s,;|]/.test(line);

const filled = (cells: readonly string[]): number => cells.filter(Boolean).length;

/** A comment, or words with a space after each delimiter above a line that has no such spaces. */
function isProse(line: string, below: string, delimiter: string): boolean {
  if (line.startsWith('# ')) return true;
  const spaced = (text: string): boolean => text.includes(`${delimiter} `);
  const parts = line.split(delimiter).slice(1).filter(Boolean);
  return spaced(line) && !spaced(below) && parts.every((part) => part.startsWith(' '));
}

/** The opening of an object, of an array of objects, or a whole array of several values. */
const JSON_START = /^(?:\[?\s*\{\s*(?:"[^"]*"\s*:|$)|\[$|\[\s*["\d-][^\]]*,[^\]]*\],?$)/;

/** The first line that holds all the `names`. No row below it has a say. */
function namedStart(
  lines: readonly string[],
  [first, last]: readonly [number, number],
  names: readonly string[],
  candidates: readonly string[],
): Start | undefined {
  const wanted = names.map(foldName);
  for (let line = first; wanted.length > 0 && line <= last; line++) {
    for (const delimiter of candidates) {
      const cells = split(lines[line], delimiter).map(foldName);
      if (filled(cells) < 2 || !wanted.every((name) => cells.includes(name))) continue;
      const isRow = (text: string): boolean =>
        candidates.some((other) => {
          const [above, width] = [split(text, other), widthOf(split(lines[line], other))];
          const fills = widthOf(above) >= width && 2 * filled(above) > width;
          return width > 1 && fills && !isProse(text, lines[line], other);
        });
      const rival = lines.findIndex((text, i) => i >= first && i < line && isRow(text));
      return { line, delimiter, rival: rival < 0 ? undefined : rival };
    }
  }
  return undefined;
}

/**
 * The first delimiter that splits at least half of the lines. A file is accepted only if all its
 * rows fit the delimiter, so one row that tips this vote causes a refusal, not another reading.
 */
function commonDelimiter(
  lines: readonly string[],
  candidates: readonly string[],
  width?: number,
): string | undefined {
  const used = lines.filter((line) => !isBlank(line));
  const splitsHalf = (fits: (cells: string[]) => boolean): string | undefined =>
    candidates.find((d) => 2 * used.filter((line) => fits(split(line, d))).length >= used.length);
  if (width === 1) return undefined;
  return (
    (width && splitsHalf((cells) => cells.length >= width && widthOf(cells) <= width)) ||
    (splitsHalf((cells) => filled(cells) > 1) ?? splitsHalf((cells) => cells.length > 1))
  );
}

/** The first line with two cells that is no title. */
function unnamedStart(lines: readonly string[], first: number, delimiter: string): Start {
  let rival: number | undefined;
  for (let line = first; line < lines.length; line++) {
    const text = lines[line];
    if (isBlank(text) || text.startsWith('# ')) continue;
    const cells = split(text, delimiter);
    const below = lines.find((other, i) => i > line && !isBlank(other)) ?? text;
    // "a, 1, 2" may be a series, so only prose with a word after its first cell is a title.
    if (isProse(text, below, delimiter) && !cells.slice(1).every(isValue)) {
      if (cells.length < split(below, delimiter).length || !cells.at(-1)) continue;
    }
    const endsInName = cells.length > 1 && widthOf(cells) === cells.length;
    if (filled(cells) > 1 || endsInName) return { line, delimiter, rival };
    if (cells.length > 1) rival ??= line;
  }
  return { line: first, delimiter };
}

/** Finds the table among the top `lines`. `names` are columns that its header is known to have. */
export function findStart(
  lines: readonly string[],
  names: readonly string[],
  options: ReadOptions,
): Start {
  const { skip = 0, header, columns } = options;
  const declared = /^"?sep=(.)"?$/i.exec(lines[0] ?? '')?.[1];
  const given = options.delimiter ?? declared;
  const candidates = given ? [given] : DELIMITERS;
  const first = Math.max(skip, declared ? 1 : 0);
  const top = lines.findIndex((line, i) => i >= first && !isBlank(line));
  if (top < 0) return { line: first, delimiter: given ?? ';' };
  if (JSON_START.test(lines[top].trim())) {
    throw new Error('it holds JSON, not rows of cells. Convert it to CSV with a header.');
  }

  const settled = isHeaderSettled(options);
  if (!settled || (header && !columns)) {
    const named = namedStart(lines, [top, settled ? top : lines.length - 1], names, candidates);
    if (named) return named;
  }
  const voters = header ? [lines[top]] : lines.slice(top);
  const delimiter = commonDelimiter(voters, candidates, columns?.length);
  if (settled || !delimiter) {
    return { line: header ? top : first, delimiter: delimiter ?? given ?? ';' };
  }
  return unnamedStart(lines, top, delimiter);
}
