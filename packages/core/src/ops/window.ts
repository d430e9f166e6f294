import * as tf from '@tensorflow/tfjs';
import type { WindowAttributes } from './signatures';

/** Pads the spatial axes as a convolution does, and gives the number of positions on each. */
export function padForWindow(
  x: tf.Tensor,
  { filterShape, strides, dilations, pad }: WindowAttributes,
): { padded: tf.Tensor; counts: number[] } {
  const counts: number[] = [];
  const margins = filterShape.slice(0, -2).map((size, axis): [number, number] => {
    const [length, stride] = [x.shape[axis + 1]!, strides[axis]];
    const span = (size - 1) * dilations[axis] + 1;
    counts.push(Math.ceil((pad === 'same' ? length : length - span + 1) / stride));
    const total = Math.max(0, (counts[axis] - 1) * stride + span - length);
    return [Math.floor(total / 2), Math.ceil(total / 2)];
  });
  const padded = margins.flat().some(Boolean) ? tf.pad(x, [[0, 0], ...margins, [0, 0]]) : x;
  return { padded, counts };
}

/** Every index into an array of this shape, in row-major order. */
export function indicesOf(shape: readonly number[]): number[][] {
  return shape.reduce<number[][]>(
    (heads, size) => heads.flatMap((head) => Array.from({ length: size }, (_, i) => [...head, i])),
    [[]],
  );
}
