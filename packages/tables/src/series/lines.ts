// Reads a file that has one series on each line.
import { type Panel, createPanel, panelFromRecords } from '@privgrad/forecasting';
import { isDate } from '../read/cells';
import { checkNoSummary, hasTimeLabels, labelsOf } from './column-roles';
import type { Sheet } from '../read/header';
import { repeatsHeader } from '../read/header-evidence';
import { lineLengths } from '../read/line-lengths';
import type { PanelOptions } from '../read/options';
import { readTimes, readValues } from './cells';
import { hasLinesHeader } from './header';
import { widthOf } from '../read/start';

/** Whether the header has a cell for each step, unlike "id,values". */
const countsSteps = (sheet: Sheet): boolean => labelsOf(sheet).length > 1 || hasTimeLabels(sheet);

/**
 * A title that is padded with empty cells looks like a series with no values. It is passed over only
 * if it has several words and the file's only empty lines set it apart. The same line with values
 * is refused, so its values cannot change the number of series.
 */
function checkTitle({ rival, empty }: Sheet, rows: Sheet['rows'], lines: Sheet['lines']): void {
  const breaks = empty.filter(({ line }) => line > lines[0] && line < lines.at(-1)!);
  const second = lines.filter((_, i) => widthOf(rows[i]) > 1)[1] ?? Infinity;
  const isName = (row: readonly string[]): boolean => row.length > 1 && /^\S+$/.test(row[0]);
  const inDoubt = rival
    ? !rival.setApart ||
      breaks.length > 0 ||
      rival.rows.slice(0, lines[0] - rival.line).some(isName)
    : !isName(rows[0]) && breaks.length > 0 && breaks.every(({ line }) => line < second);
  if (!inDoubt) return;
  throw new Error(
    `line ${rival?.line ?? lines[0]} may be a title or a series. Pass over a title with --skip N, ` +
      'or give --no-header.',
  );
}

/** The lines that are series, each with an id and no more values than the header has labels. */
function seriesLines(sheet: Sheet, headed: boolean): Pick<Sheet, 'rows' | 'lines'> {
  const { header, headerLine } = sheet;
  const restored = !headed && headerLine !== undefined;
  const rows = restored ? [[...header], ...sheet.rows] : sheet.rows;
  const lines = restored ? [headerLine, ...sheet.lines] : sheet.lines;
  if (restored) checkTitle(sheet, rows, lines);
  const width = widthOf(header);
  rows.forEach((row, i) => {
    if (!row[0]) throw new Error(`line ${lines[i]} has no id. Begin it with its series' name.`);
    if (row.length < 2)
      throw new Error(`line ${lines[i]} has no values. Remove it, or give --delimiter or --skip.`);
    if (headed && countsSteps(sheet) && widthOf(row) > width) {
      throw new Error(
        `line ${lines[i]} has more values than the header has columns. Complete the header, or ` +
          'pass over it with --skip.',
      );
    }
  });
  const kept = rows.map((row) => !headed || !repeatsHeader(header, row));
  if (!kept.includes(true)) throw new Error('it has no rows under its header.');
  return { rows: rows.filter((_, i) => kept[i]), lines: lines.filter((_, i) => kept[i]) };
}

export function fromLines(sheet: Sheet, options: PanelOptions): Panel {
  const headed = hasLinesHeader(sheet, options);
  const { rows, lines } = seriesLines(sheet, headed);
  const labels = headed ? labelsOf(sheet) : [];
  checkNoSummary(labels);
  const cells = rows.map((row) => row.slice(1));
  const timed = headed && (isDate(labels[0] ?? '') || hasTimeLabels(sheet));
  const times = timed ? readTimes(labels, sheet.delimiter, options) : undefined;
  const lengths =
    times && options.trailing !== 'padding'
      ? cells.map(() => times.length)
      : lineLengths(cells, lines, {
          labels: headed && countsSteps(sheet) ? labels.length : undefined,
          trailing: options.trailing,
        });
  const all = rows.flatMap(([id], s) =>
    Array.from({ length: lengths[s] }, (_, t) => ({
      id,
      time: times?.[t] ?? t,
      cell: cells[s][t] ?? '',
    })),
  );
  const values = readValues(all, sheet.delimiter, options);
  let end = 0;
  // This also refuses a series that lies on two lines, or that has no steps.
  const panel = createPanel(
    rows.map(([id], s) => ({ id, values: values.slice(end, (end += lengths[s])) })),
    options,
  );
  return times
    ? panelFromRecords(
        all.map(({ id, time }, i) => ({ id, time, value: values[i] })),
        { exactIds: options.exactIds },
      )
    : panel;
}
