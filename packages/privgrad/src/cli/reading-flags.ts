// The flags that say how a file is read.
import { choice, single, text, toggle, whole } from './flags';

const DELIMITERS = new Map(
  Object.entries({ tab: '\t', '\\t': '\t', comma: ',', semicolon: ';', space: ' ' }),
);

/** Splits at commas. A name that holds a comma is written in quotation marks. */
function parseColumns(given: string): readonly string[] | undefined {
  const names = given
    .split(/,(?=(?:[^"]*"[^"]*")*[^"]*$)/)
    .map((name) => name.trim().replace(/^"(.*)"$/, '$1'));
  return names.some(Boolean) ? names : undefined;
}

export const READING = {
  encoding: text('NAME', 'The encoding of a file without a byte-order mark, such as windows-1252'),
  delimiter: single('CHAR', 'What separates cells', 'one character, or "tab"', (given) =>
    /^[^"\r\n]$/.test(given) ? given : DELIMITERS.get(given),
  ),
  decimal: choice(['point', 'comma'], 'The decimal mark'),
  dates: choice(['dmy', 'mdy'], 'The order in 01/02/2024'),
  skip: whole(0, 10_000)('N', 'Lines to pass over above the header'),
  header: toggle('The first line, after --skip, is the header, even if it looks like data'),
  noHeader: toggle('The file has no header. Without --columns, its columns are called 1, 2, …'),
  columns: single(
    'A,B,…',
    'The names of the columns of a file with no header',
    'names with commas between them',
    parseColumns,
  ),
  noQuotes: toggle('Read quotation marks as ordinary text'),
  multiline: toggle('Accept a quoted cell whose lines look like rows of the table'),
};

export const PANEL = {
  layout: choice(['long', 'wide', 'lines'], 'A row for each value, time or series'),
  id: text('COLUMN', 'In a long table, the name of the series'),
  time: text('COLUMN', 'The date or step'),
  value: text('COLUMN', 'In a long table, the value'),
  trailing: choice(['gaps', 'padding'], 'What the empty cells at the end of a line of values are'),
  exactIds: toggle('Ids that differ only in letter case, spacing or zeros are different series'),
  repeated: choice(['sum', 'mean'], 'How to join rows of one series and time'),
};
