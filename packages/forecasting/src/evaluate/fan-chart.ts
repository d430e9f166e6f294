import { checkNumber, checkOptions } from '@privgrad/core';
import { range, tickStep } from 'd3-array';
import type { Forecast, SeriesForecast } from '../forecaster/forecast';
import { type Panel, checkPanel, timeOf } from '../panel/panel';

/** Options of {@link fanChart}. */
export interface FanChartOptions {
  /** Values to draw beside the forecast, with NO noise. Leave it out of a chart to be published. */
  readonly panel?: Panel;
  /** The series to draw; the first six unless set. */
  readonly ids?: readonly (string | number)[];
  /** How many steps before the forecast to draw; three horizons unless set. */
  readonly history?: number;
  /** Whether times are dates; as the panel has them unless set. */
  readonly dates?: boolean;
}

type Point = readonly [time: number, value: number];
type Scale = (value: number) => number;

const [WIDTH, HEIGHT, LEGEND] = [760, 190, 28];
const [LEFT, RIGHT, TOP, BOTTOM] = [64, 36, 28, 28];
const [BLUE, INK, GRID] = ['#1f66b0', '#222', '#e2e2e2'];
/** The most steps between ticks that the range of values may span. */
const MOST_STEPS = 4.5;

/** Text for XML, which cannot hold control characters or lone surrogates even as references. */
function escape(text: string): string {
  return text
    .replace(/[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu, '\uFFFD')
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

const round = (value: number): number => Math.round(10 * value) / 10;

function label(x: number, y: number, content: string, attributes: string): string {
  return `<text x="${round(x)}" y="${round(y)}" ${attributes}>${escape(content)}</text>`;
}

function rangeOf(values: readonly number[]): [number, number] {
  const finite = values.filter(Number.isFinite).sort((a, b) => a - b);
  const [low = 0, high = 0] = [finite[0], finite.at(-1)];
  const margin = high - low > 1e-9 * Math.abs(high) ? 0 : Math.abs(high) / 100 || 1;
  return [low - margin, high + margin];
}

/** Round values that enclose the range, as close together as the labels allow. */
function ticksOf([low, high]: readonly [number, number]): number[] {
  // d3 takes the nearest round step, which may be too small, so fewer ticks are tried in turn.
  const steps = [MOST_STEPS, 3, 2].map((count) => tickStep(low, high, count));
  const step = steps.find((each) => MOST_STEPS * each >= high - low)!;
  const multiples = range(Math.floor(low / step), Math.ceil(high / step) + 1);
  return multiples.map((multiple) => Number((multiple * step).toPrecision(12)));
}

function scaleOf([low, high]: readonly number[], from: number, to: number): Scale {
  return (value) => round(from + ((to - from) * (value - low)) / (high - low));
}

/** A gap lifts the pen. A point between two gaps shows as a dot. */
function pathOf(points: readonly Point[], x: Scale, y: Scale): string {
  const moves = points.map(([time, value], i) => {
    if (!Number.isFinite(value)) return '';
    const place = `${x(time)} ${y(value)}`;
    return Number.isFinite(points[i - 1]?.[1]) ? `L${place}` : `M${place}h0`;
  });
  return moves.join('');
}

function actualOf(
  { id, channel, times }: SeriesForecast,
  { panel, history }: FanChartOptions,
): Point[] {
  const series = panel?.series.find((one) => one.id === id);
  if (!panel || !series) return [];
  const points = Array.from({ length: series.length }, (_, t): Point => [
    timeOf(panel, series, t),
    series.values[t * panel.channels + channel],
  ]).filter(([time]) => time <= times.at(-1)!);
  const before = points.filter(([time]) => time < times[0]).length;
  return points.slice(Math.max(0, before - (history ?? 3 * times.length)));
}

function timeLabels(times: readonly number[], dates: boolean): [number, string][] {
  const stride = Math.ceil(times.length / 6);
  const shown = times.filter((_, i) => i % stride === 0);
  const length = times.every((time) => time % 86_400_000 === 0) ? 10 : 16;
  return shown.map((time) => [
    time,
    dates
      ? new Date(time).toISOString().slice(0, length).replace('T', ' ')
      : String(Number(time.toPrecision(13))),
  ]);
}

function plot(one: SeriesForecast, title: string, options: FanChartOptions): string[] {
  const { times, quantiles } = one;
  const actual = actualOf(one, options);
  const allTimes = [...actual.map(([time]) => time).filter((time) => time < times[0]), ...times];
  const ticks = ticksOf(rangeOf([...actual.map(([, value]) => value), ...quantiles.flat()]));
  const [right, bottom] = [WIDTH - RIGHT, HEIGHT - BOTTOM];
  const span = allTimes.length > 1 ? [allTimes[0], times.at(-1)!] : [times[0] - 1, times[0] + 1];
  const [x, y] = [scaleOf(span, LEFT, right), scaleOf([ticks[0], ticks.at(-1)!], bottom, TOP)];
  const curve = (i: number): Point[] => times.map((time, t) => [time, quantiles[i][t]]);
  const stroke = (points: readonly Point[], colour: string, width: number): string =>
    `<path d="${pathOf(points, x, y)}" fill="none" stroke="${colour}" stroke-width="${width}"/>`;
  const pairs = quantiles.length >> 1;
  const bands = Array.from({ length: pairs }, (_, i) => {
    const outline = pathOf([...curve(i), ...curve(quantiles.length - 1 - i).reverse()], x, y);
    // A single step has no area, so its band is drawn as a bar.
    const paint = times.length > 1 ? `fill="${BLUE}"` : `stroke="${BLUE}" stroke-width="8"`;
    return `<path d="${outline}z" ${paint} opacity="${(0.1 + 0.3 / pairs).toFixed(2)}"/>`;
  });
  const dates = options.dates ?? (options.panel?.timeUnit ?? 'number') !== 'number';
  return [
    label(LEFT, TOP - 10, title, 'font-size="13" font-weight="bold"'),
    ...ticks.flatMap((tick) => [
      `<path d="M${LEFT} ${y(tick)}H${right}" stroke="${GRID}"/>`,
      label(
        LEFT - 6,
        y(tick) + 4,
        Math.abs(tick) < 1e7 ? String(tick) : tick.toExponential(),
        'text-anchor="end"',
      ),
    ]),
    ...timeLabels(allTimes, dates).flatMap(([time, text]) => [
      `<path d="M${x(time)} ${bottom}v4" stroke="#888"/>`,
      label(x(time), bottom + 16, text, 'text-anchor="middle"'),
    ]),
    `<path d="M${x(times[0])} ${TOP}V${bottom}" stroke="#888" stroke-dasharray="3 3"/>`,
    ...bands,
    ...(quantiles.length % 2 === 1 ? [stroke(curve(pairs), BLUE, 1.8)] : []),
    ...(actual.length > 0 ? [stroke(actual, INK, 1.1)] : []),
  ];
}

function legend(levels: readonly number[], withActual: boolean): string[] {
  const percent = (level: number): string => `${Number((100 * level).toPrecision(6))}%`;
  const middle = levels[levels.length >> 1];
  const entries = [
    levels.length > 1 && [
      `stroke="${BLUE}" stroke-width="10" opacity="0.3" stroke-linecap="butt"`,
      `${percent(levels[0])} to ${percent(levels.at(-1)!)} quantiles`,
    ],
    levels.length % 2 === 1 && [
      `stroke="${BLUE}" stroke-width="1.8"`,
      middle === 0.5 ? 'median' : `${percent(middle)} quantile`,
    ],
    withActual && [`stroke="${INK}"`, 'actual values (not private)'],
  ].filter((entry) => entry !== false);
  return entries.flatMap(([paint, text], i) => [
    `<path d="M${LEFT + 190 * i} 14h22" ${paint}/>`,
    label(LEFT + 190 * i + 28, 18, text, 'text-anchor="start"'),
  ]);
}

/** Draws a forecast as an SVG document: one plot for each series, with bands between the levels. */
export function fanChart(forecast: Forecast, options: FanChartOptions = {}): string {
  checkOptions('fanChart', options, ['panel', 'ids', 'history', 'dates']);
  if (options.panel) checkPanel(options.panel);
  checkNumber('history', options.history ?? 0, { whole: true, atLeast: 0 });
  const ids = options.ids ?? [...new Set(forecast.series.map(({ id }) => id))].slice(0, 6);
  const shown = ids.flatMap((id) => {
    const found = forecast.series.filter((one) => one.id === String(id));
    if (found.length === 0) throw new RangeError(`The forecast has no series "${id}".`);
    return found;
  });
  const channels = shown.some(({ channel }) => channel > 0);
  const height = LEGEND + HEIGHT * shown.length;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" ` +
      `viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="sans-serif" font-size="11" ` +
      `fill="${INK}" stroke-linecap="round" stroke-linejoin="round">`,
    '<title>Forecast quantiles</title>',
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    ...legend(forecast.levels, options.panel !== undefined),
    ...shown.flatMap((one, i) => [
      `<g transform="translate(0 ${LEGEND + HEIGHT * i})">`,
      ...plot(one, channels ? `${one.id}, channel ${one.channel}` : one.id, options),
      '</g>',
    ]),
    '</svg>\n',
  ].join('\n');
}
