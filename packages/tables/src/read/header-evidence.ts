// Weighs whether a line is a header or a row of data. The result may only refuse a file: it reads
// private cells, so nothing that is published may be chosen by it.
import { isDate, isMissing, isNumber, mostly } from './cells';

type Row = readonly string[];

/** What the columns say about their first cells. */
interface Evidence {
  /** Columns of numbers or dates that have a word on top. */
  readonly asHeader: number;
  /** Columns whose first cell is like the cells below it. */
  readonly asData: number;
}

const SAMPLE_ROWS = 200;
/** What people type into a column of numbers when they have none. */
const NO_ANSWER =
  /^(?:unknown|unk|none|nil|missing|refused|declined|withheld|redacted|prefer not.*|pending|tbd|n\.?[ad]\.?|not .*|no (?:data|answer)|#.*[!?]|inf|error)$/i;
const USUAL_NAME =
  /(?:\b|_)(?:name|id|text|title|label|comment|note|description|question|answer|ref|sentence|review|message|address|e-?mail|url|code|patient|customer|client|person|user|student|employee|member|respondent)s?(?:\b|_)/i;

const isTyped = (cell: string): boolean => isNumber(cell) || isDate(cell);

/** Whether the cell is a word that would not stand in place of a number or a date. */
export const isWord = (cell: string): boolean =>
  /^[^\d<>~≤≥$€£]/u.test(cell) && /\p{L}/u.test(cell) && !isMissing(cell) && !NO_ANSWER.test(cell);

/** What codes and addresses of one kind share: P0017 and P0254, or two e-mail addresses. */
function codePattern(cell: string): string | undefined {
  if (/^\S+@\S+\.\S+$/.test(cell)) return '@';
  return /\d/.test(cell) ? cell.replace(/\d+/g, '0') : undefined;
}

/** The number of words, up to four, and whether the text starts with a capital. */
const wordPattern = (cell: string): string =>
  `${Math.min(4, cell.split(' ').length)} ${/^\p{Lu}/u.test(cell)}`;

/** Whether there are three or more numbers, each 1 above the one before. */
export const countsUp = (cells: Row): boolean =>
  cells.length > 2 && cells.every((cell, i) => cell && Number(cell) === Number(cells[0]) + i);

function recurs(name: string, body: readonly Row[], column: number): boolean {
  const lower = name.toLowerCase();
  return body.some(
    ({ [column]: cell }) => cell?.length === name.length && cell.toLowerCase() === lower,
  );
}

/** Whether a row repeats the header, as where files were joined end to end. */
export const repeatsHeader = (header: Row, row: Row): boolean =>
  header.every((name, i) => (row[i] ?? '') === name);

/** Compares the first row with those below it. `asked` are the columns that the flags named. */
export function weighHeader(
  [header, ...below]: readonly Row[],
  asked: readonly number[] = [],
): Evidence {
  const body = below.filter((row) => !repeatsHeader(header, row));
  const sample = body.slice(0, SAMPLE_ROWS);
  const labelsCountUp = countsUp(header.filter(isNumber));
  let [asHeader, asData] = [0, 0];
  let weak = below.length - body.length + Number(labelsCountUp);
  header.forEach((name, column) => {
    const cells = sample.map((row) => row[column] ?? '');
    const typed = mostly(cells, isTyped);
    const isLike = (pattern: (cell: string) => string | undefined): boolean =>
      pattern(name) !== undefined && mostly(cells, (cell) => pattern(cell) === pattern(name));
    if (isMissing(name)) weak += Number(name !== '' || (typed && column > 0));
    else if (isTyped(name)) asData += Number(!labelsCountUp || isDate(name));
    else if (recurs(name, body, column) || isLike(codePattern)) asData++;
    else if (typed && isWord(name)) asHeader++;
    else if (typed) weak++;
    else if (!USUAL_NAME.test(name) && cells.length > 2 && new Set(cells).size === cells.length) {
      weak += Number(isLike(wordPattern));
    }
  });
  // Weak signs count where no column speaks for a header, as in a table that is all text, and where
  // a named column holds its own name, as when a class is given in place of its column.
  const wary = asHeader === 0 || asked.some((column) => recurs(header[column], body, column));
  return { asHeader, asData: wary ? asData + weak : asData };
}

/** Whether the line may be taken for the header without a flag. */
export const isCredible = ({ asHeader, asData }: Evidence): boolean =>
  asData === 0 || asHeader > asData;

/** Whether something speaks for a header and nothing against it, so that a message may quote it. */
export const isClear = ({ asHeader, asData }: Evidence): boolean => asHeader > 0 && asData === 0;
