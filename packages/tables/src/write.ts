import Papa from 'papaparse';

/** Text that a spreadsheet would run as a formula. A plain negative number is not. */
const FORMULA = /^(?!-\d+(\.\d+)?(e[+-]?\d+)?$)(\s*[=+\-@]|[\t\r])/;

/** CSV in which text stays text: a cell that could be a formula gets a leading apostrophe. */
export function toCsv(rows: readonly (readonly (string | number)[])[]): string {
  const options = { newline: '\n', escapeFormulae: FORMULA };
  // Some spreadsheets split on these too, which would let a formula begin inside a cell.
  const quotes = (cell: unknown): boolean => /[;\t]/.test(String(cell));
  return `${Papa.unparse(rows as (string | number)[][], { ...options, quotes })}\n`;
}
