// The flags that say how a file is read.
import { choice, single, text, toggle, whole } from './flags';

const DELIMITERS = new Map(
  Object.entries({ tab: '\t', '\\t': '\t', comma: ',', semicolon: ';', space: ' ' }),
);

export const READING = {
  encoding: text('NAME', 'The encoding of a file without a byte-order mark, such as windows-1252'),
  delimiter: single('CHAR', 'What separates cells', 'one character, or "tab"', (given) =>
    /^[^"\r\n]$/.test(given) ? given : DELIMITERS.get(given),
  ),
  decimal: choice(['point', 'comma'], 'The decimal mark'),
  dates: choice(['dmy', 'mdy'], 'The order in 01/02/2024'),
  skip: whole(0, 10_000)('N', 'Lines to pass over above the header'),
  noQuotes: toggle('Read quotation marks as ordinary text'),
};

export const PANEL = {
  layout: choice(['long', 'wide', 'lines'], 'A row for each value, time or series'),
  id: text('COLUMN', 'In a long table, the name of the series'),
  time: text('COLUMN', 'The date or step'),
  value: text('COLUMN', 'In a long table, the value'),
  repeated: choice(['sum', 'mean'], 'How to join rows of one series and time'),
};
