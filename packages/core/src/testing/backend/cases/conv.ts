import type { WindowAttributes } from '../../../ops/signatures';
import { type HostArray, at, sample, sumOf, tabulate } from '../arrays';
import type { Cases } from './case';

type Layout = [
  input: number[],
  filterShape: number[],
  pad: WindowAttributes['pad'],
  strides?: number[],
  dilations?: number[],
];

const LAYOUTS: Layout[] = [
  [[0, 4, 4, 2], [3, 3, 2, 2], 'valid'],
  [[1, 1, 1, 1], [1, 1, 1, 1], 'valid'],
  [[3, 5, 7, 3], [3, 2, 3, 5], 'same'],
  [[2, 8, 7, 1], [3, 3, 1, 17], 'same', [2, 3]],
  [[2, 1, 11, 5], [1, 4, 5, 3], 'valid', [1, 2]],
  [[3, 7, 6, 2], [2, 3, 2, 3], 'same', [1, 1], [3, 2]],
  [[2, 2, 3, 17], [3, 5, 17, 2], 'same'],
];

/** A convolution's input, and what its filter sees as [rows, down, across, ...window, channels]. */
function unfold([shape, filterShape, pad, strides = [1, 1], dilations = [1, 1]]: Layout): {
  x: HostArray;
  attrs: WindowAttributes;
  seen: HostArray;
} {
  const x = sample('x', shape);
  const [down, across] = [0, 1].map((axis) => {
    const [length, span] = [shape[axis + 1], (filterShape[axis] - 1) * dilations[axis] + 1];
    const count = 1 + Math.floor((length - (pad === 'same' ? 1 : span)) / strides[axis]);
    const margin = Math.max(0, (count - 1) * strides[axis] + span - length) >> 1;
    const source = (position: number, tap: number): number | undefined => {
      const index = position * strides[axis] + tap * dilations[axis] - margin;
      return index >= 0 && index < length ? index : undefined;
    };
    return { count, source };
  });
  const sizes = [shape[0], down.count, across.count, ...filterShape.slice(0, 3)];
  const seen = tabulate(sizes, (row, i, j, tapI, tapJ, channel) => {
    const [top, left] = [down.source(i, tapI), across.source(j, tapJ)];
    return top === undefined || left === undefined ? 0 : at(x, row, top, left, channel);
  });
  return { x, attrs: { filterShape, strides, dilations, pad }, seen };
}

export const patchCases: Cases<'PrivgradPatches'> = {
  byRow: ['x'],
  list: () =>
    LAYOUTS.map(unfold).map(({ x, attrs, seen }) => {
      const [rows, down, across, height, width, channels] = seen.shape;
      const shape = [rows, down * across, height * width * channels];
      return { inputs: { x }, attrs, expected: { shape, values: seen.values } };
    }),
};

export const filterCases: Cases<'PrivgradConv2DPerExampleFilter'> = {
  byRow: ['x', 'dy'],
  list: () =>
    LAYOUTS.map(unfold).map(({ x, attrs, seen }) => {
      const [rows, down, across] = seen.shape;
      const dy = sample('dy', [rows, down, across, attrs.filterShape[3]]);
      const expected = tabulate([rows, ...attrs.filterShape], (row, tapI, tapJ, channel, filter) =>
        sumOf(down, (i) =>
          sumOf(
            across,
            (j) => at(seen, row, i, j, tapI, tapJ, channel) * at(dy, row, i, j, filter),
          ),
        ),
      );
      return { inputs: { x, dy }, attrs, expected };
    }),
};
