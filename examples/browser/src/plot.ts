import uPlot from 'uplot';
import type { Curve } from './planner';

const HEIGHT = 230;

/** A line plot that fills its box. It returns the function that redraws it. */
export function linePlot(
  box: HTMLElement,
  labels: { x: string; y: string },
  yRange?: [number, number],
): (curve: Curve) => void {
  const axis = { labelSize: 18, labelFont: '12px system-ui, sans-serif' };
  const plot = new uPlot(
    {
      width: box.clientWidth,
      height: HEIGHT,
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false }, y: { range: yRange } },
      axes: [
        { ...axis, label: labels.x, size: 30 },
        { ...axis, label: labels.y, size: 40 },
      ],
      series: [{}, { stroke: '#2457c5', fill: '#2457c514', width: 2, points: { show: false } }],
    },
    [[], []],
    box,
  );
  new ResizeObserver(() => plot.setSize({ width: box.clientWidth, height: HEIGHT })).observe(box);
  return (curve) => plot.setData(curve);
}

const [INSIDE, OUTSIDE] = ['226 120 24', '36 87 197'];

/** Paints a square grid of probabilities over [-1, 1]², and labelled points on top. */
export function paintMap(
  canvas: HTMLCanvasElement,
  grid: ArrayLike<number>,
  { points, labels }: { points: number[][]; labels: number[] },
): void {
  const context = canvas.getContext('2d')!;
  const side = Math.sqrt(grid.length);
  const cell = canvas.width / side;
  context.clearRect(0, 0, canvas.width, canvas.height);
  for (let i = 0; i < grid.length; i++) {
    context.fillStyle = `rgb(${grid[i] > 0.5 ? INSIDE : OUTSIDE} / ${0.8 * Math.abs(grid[i] - 0.5)})`;
    context.fillRect((i % side) * cell, Math.floor(i / side) * cell, cell, cell);
  }
  points.forEach((point, i) => {
    const [x, y] = point.map((value) => ((value + 1) / 2) * canvas.width);
    context.fillStyle = `rgb(${labels[i] ? INSIDE : OUTSIDE})`;
    context.fillRect(x - 2, y - 2, 4, 4);
  });
}
