import * as tf from '@tensorflow/tfjs';
import { capabilities } from '../current-backend';
import { defineOperation } from '../operation';
import { indicesOf, padForWindow } from '../window';

/** The identity filter grows with the square of a patch's size. */
const LARGEST_IDENTITY = 512;

const hasTwoSpatialAxes = ({ x }: { x: tf.Tensor }): boolean => x.rank === 4;

/** What a convolution's filter sees at each position, as [rows, positions, window × channels]. */
export const patches = defineOperation(
  'PrivgradPatches',
  ({ x }, attrs) => {
    const { padded, counts } = padForWindow(x, attrs);
    const [rows, channels, window] = [x.shape[0], x.shape.at(-1)!, attrs.filterShape.slice(0, -2)];
    const size = tf.util.sizeFromShape([...window, channels]);
    const shape = [rows, tf.util.sizeFromShape(counts), size];
    const plain = x.rank === 4 && attrs.dilations.every((step) => step === 1);
    if (plain && size <= LARGEST_IDENTITY && capabilities().fastIdentityConvolution) {
      const identity = tf.reshape<tf.Rank.R4>(tf.eye(size), [window[0], window[1], channels, size]);
      const strides = attrs.strides as [number, number];
      return tf.reshape(tf.conv2d(padded as tf.Tensor4D, identity, strides, 'valid'), shape);
    }
    const offsets = (grid: readonly number[], steps: readonly number[]): number[] =>
      indicesOf(grid).map((index) =>
        index.reduce((flat, i, axis) => flat * padded.shape[axis + 1]! + i * steps[axis], 0),
      );
    const taps = offsets(window, attrs.dilations);
    const indices = offsets(counts, attrs.strides).flatMap((corner) =>
      taps.map((tap) => corner + tap),
    );
    const flat = tf.reshape(padded, [
      rows,
      tf.util.sizeFromShape(padded.shape.slice(1, -1)),
      channels,
    ]);
    return tf.reshape(tf.gather(flat, tf.tensor1d(indices, 'int32'), 1), shape);
  },
  hasTwoSpatialAxes,
);

/** Each row's gradient of a convolution's filter, as [rows, ...filterShape]. */
export const perExampleFilter = defineOperation(
  'PrivgradConv2DPerExampleFilter',
  ({ x, dy }, attrs) => {
    const seen = patches({ x }, attrs);
    const byPosition = tf.reshape(dy, [x.shape[0], seen.shape[1]!, dy.shape.at(-1)!]);
    const gradients = tf.matMul(seen, byPosition, true);
    return tf.reshape(gradients, [x.shape[0], ...attrs.filterShape]);
  },
  hasTwoSpatialAxes,
);
