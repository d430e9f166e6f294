import type { Point } from './curves';
import { escapeHtml } from './format';

export interface Chart {
  readonly title: string;
  readonly xName: string;
  readonly points: readonly Point[];
  /** The point that the statement gives. */
  readonly mark: Point;
  readonly xLabel?: (x: number) => string;
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [680, 260, 60, 24, 14, 46];

function ticks(low: number, high: number, least = 0): number[] {
  const rough = (high - low || 1) / 6;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough)!);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) =>
    Number(((first + i) * step).toPrecision(6)),
  );
}

/** A line chart of ε, as an inline SVG element. */
export function lineChart({ title, xName, points, mark, xLabel = String }: Chart): string {
  const xs = [...points, mark].map(([x]) => x);
  const [low, high] = [Math.min(...xs), Math.max(...xs)];
  const top = 1.08 * Math.max(mark[1], ...points.map(([, y]) => y)) || 1;
  const x = (value: number): string =>
    (LEFT + ((WIDTH - LEFT - RIGHT) * (value - low)) / (high - low || 1)).toFixed(1);
  const y = (value: number): string =>
    (HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * value) / top).toFixed(1);
  const text = (px: string | number, py: string | number, anchor: string, words: string): string =>
    `<text x="${px}" y="${py}" dy=".32em" text-anchor="${anchor}">${escapeHtml(words)}</text>`;
  return [
    `<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${escapeHtml(title)}">`,
    ...ticks(0, top).flatMap((value) => [
      `<path class="grid" d="M${LEFT} ${y(value)}H${WIDTH - RIGHT}"/>`,
      text(LEFT - 8, y(value), 'end', String(value)),
    ]),
    ...ticks(low, high, 1).map((value) => text(x(value), HEIGHT - 32, 'middle', xLabel(value))),
    text((WIDTH + LEFT - RIGHT) / 2, HEIGHT - 10, 'middle', xName),
    text(4, y(top / 2), 'start', 'ε'),
    `<polyline points="${points.map(([a, b]) => `${x(a)},${y(b)}`).join(' ')}"/>`,
    `<circle cx="${x(mark[0])}" cy="${y(mark[1])}" r="5"/>`,
    '</svg>',
  ].join('\n');
}
