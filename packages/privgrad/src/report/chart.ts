import { range, tickStep } from 'd3-array';
import type { Point } from './curves';
import { element, escapeHtml } from './format';

interface Chart {
  /** Names the vertical axis, above the chart. */
  readonly title: string;
  readonly caption: string;
  readonly xName: string;
  readonly points: readonly Point[];
  /** A point that the page's text gives. */
  readonly mark: Point;
  readonly xLabel?: (x: number) => string;
  /** Makes both axes run from 0 to 100%, and adds the diagonal. */
  readonly ofRates?: boolean;
}

/** As wide as the text on a small phone, so that labels keep their size there. */
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [290, 215, 46, 22, 10, 49];

/** Round values within a range, at most four steps across, and at least `least` apart. */
function ticks(low: number, high: number, least = 0): number[] {
  const span = high - low || 1;
  // d3 takes the nearest round step, which may be too small, so fewer ticks are tried in turn.
  const steps = [4, 3, 2].map((count) => tickStep(0, span, count));
  const round = high === 100 && low === 0 ? 25 : steps.find((each) => 4 * each >= span)!;
  const step = Math.max(least, round);
  const multiples = range(Math.ceil(low / step), Math.floor(high / step) + 1);
  return multiples.map((multiple) => Number((multiple * step).toPrecision(6)));
}

/** A tick's label, short enough for the margin. */
const shortly = (value: number): string =>
  String(value).length > 5 ? value.toExponential().replace('+', '') : String(value);

/** A line chart with its caption, as a figure of inline SVG. */
export function lineChart(chart: Chart): string {
  const { title, caption, xName, points, mark, ofRates } = chart;
  const yLabel = ofRates ? (value: number): string => `${value}%` : shortly;
  const { xLabel = yLabel } = chart;
  const xs = [...points, mark].map(([x]) => x);
  const [low, high] = [Math.min(...xs), Math.max(...xs)];
  const top = ofRates ? 100 : 1.08 * Math.max(mark[1], ...points.map(([, y]) => y)) || 1;
  const x = (value: number): string =>
    (LEFT + ((WIDTH - LEFT - RIGHT) * (value - low)) / (high - low || 1)).toFixed(1);
  const y = (value: number): string =>
    (HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * value) / top).toFixed(1);
  const text = (px: string | number, py: string | number, anchor: string, words: string): string =>
    `<text x="${px}" y="${py}" dy=".32em" text-anchor="${anchor}">${escapeHtml(words)}</text>`;
  return [
    `<figure>${element('h3', title)}`,
    `<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${escapeHtml(title)}">`,
    ...ticks(0, top).flatMap((value) => [
      `<path class="grid" d="M${LEFT} ${y(value)}H${WIDTH - RIGHT}"/>`,
      text(LEFT - 7, y(value), 'end', yLabel(value)),
    ]),
    ...ticks(low, high, 1).flatMap((value) => [
      `<path class="grid" d="M${x(value)} ${TOP}V${HEIGHT - BOTTOM + 4}"/>`,
      text(x(value), HEIGHT - 31, 'middle', xLabel(value)),
    ]),
    text((WIDTH + LEFT - RIGHT) / 2, HEIGHT - 10, 'middle', xName),
    ofRates ? `<path class="chance" d="M${x(0)} ${y(0)}L${x(100)} ${y(100)}"/>` : '',
    `<polyline points="${points.map(([a, b]) => `${x(a)},${y(b)}`).join(' ')}"/>`,
    `<circle cx="${x(mark[0])}" cy="${y(mark[1])}" r="4"/>`,
    `</svg>${element('figcaption', caption)}</figure>`,
  ].join('\n');
}
