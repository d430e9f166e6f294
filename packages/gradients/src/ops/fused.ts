// Each function uses the native backend's fused kernel if there is one, and plain operations if not.
import * as tf from '@tensorflow/tfjs';

/** Where a convolution's kernel is applied. Every list has one entry for each spatial axis. */
export interface Geometry {
  readonly window: readonly number[];
  readonly strides: readonly number[];
  readonly dilations: readonly number[];
  readonly pad: 'same' | 'valid';
}

export function hasKernel(name: string): boolean {
  return tf.getKernel(name, tf.getBackend()) != null;
}

export function runKernel<T extends tf.Tensor | tf.Tensor[] = tf.Tensor>(
  name: string,
  inputs: Record<string, tf.Tensor>,
  attrs: object = {},
): T {
  return tf.engine().runKernel(name, inputs, attrs as tf.NamedAttrMap) as T;
}

/** Some backends add in float32 from left to right, so long sums go block by block. */
const BLOCK = 512;

function rowSums(x: tf.Tensor): tf.Tensor {
  const [rows, width] = x.shape;
  if (width <= 2 * BLOCK) return tf.sum(x, 1);
  const padded = tf.pad(x, [
    [0, 0],
    [0, (BLOCK - (width % BLOCK)) % BLOCK],
  ]);
  return rowSums(tf.sum(tf.reshape(padded, [rows, -1, BLOCK]), 2));
}

/** The squared norm of each row of a matrix. */
export function rowSquares(x: tf.Tensor): tf.Tensor {
  if (hasKernel('PrivgradRowSquaredNorms')) return runKernel('PrivgradRowSquaredNorms', { x });
  return tf.tidy(() => rowSums(tf.square(x)));
}

/** Each row's aᵢᵀsᵢ, flattened, and its squared norm. */
export function measuredProducts(a: tf.Tensor, s: tf.Tensor): tf.Tensor[] {
  if (hasKernel('PrivgradProducts')) return runKernel<tf.Tensor[]>('PrivgradProducts', { a, s });
  const products = tf.reshape(tf.matMul(a, s, true), [a.shape[0], -1]);
  return [products, rowSquares(products)];
}

/** The most numbers that a slab of short-lived per-example gradients holds. */
const SLAB = 2 ** 20;

/** ‖aᵢᵀsᵢ‖² for each row i, from the products themselves, of which few exist at a time. */
export function productSquares(a: tf.Tensor, s: tf.Tensor): tf.Tensor {
  const name = 'PrivgradProductSquaredNorms';
  if (hasKernel(name)) return runKernel(name, { a, s });
  const [rows, size] = [a.shape[0], a.shape[2]! * s.shape[2]!];
  const step = Math.max(1, Math.floor(SLAB / size));
  const parts: tf.Tensor[] = [];
  for (let from = 0; from < rows; from += step) {
    const count = Math.min(step, rows - from);
    const slab = (x: tf.Tensor): tf.Tensor => tf.slice(x, from, count);
    parts.push(tf.tidy(() => measuredProducts(slab(a), slab(s))[1]));
  }
  return tf.concat(parts);
}

const GHOST = 'PrivgradGhostSquaredNorms';

/** With m = Σₜ‖aₜ‖‖sₜ‖, rounding moves what `ghostSquares` gives by at most this many times u·m². */
export function ghostRoundings(positions: number, d: number, p: number): number {
  const anyOrder = d + p + positions + 1;
  // The native kernel adds 64 terms at a time in float32, and the rest in float64.
  return hasKernel(GHOST) ? Math.min(anyOrder, 2 * 64 + 2) : anyOrder;
}

/** ‖aᵢᵀsᵢ‖² for each row i, from two Gram matrices, as one or more terms to be added in float64. */
export function ghostSquares(a: tf.Tensor, s: tf.Tensor): tf.Tensor {
  if (hasKernel(GHOST)) return runKernel(GHOST, { a, s });
  const gram = (x: tf.Tensor): tf.Tensor => tf.matMul(x, x, false, true);
  return tf.reshape(tf.sum(tf.mul(gram(a), gram(s)), 2), [-1]);
}

/** Adds row i of a matrix to row `ids[i]` of a new one with `count` rows. */
export function scatterRows(values: tf.Tensor, ids: tf.Tensor, count: number): tf.Tensor {
  // The stock segment sum takes time in proportion to count × values.size.
  return tf.getBackend() === 'privgrad'
    ? tf.unsortedSegmentSum(values, ids as tf.Tensor1D, count)
    : tf.scatterND(tf.reshape(ids, [-1, 1]), values, [count, values.shape[1]!]);
}

/** Pads the spatial axes as the convolution does, and gives the number of positions on each. */
export function padFor(x: tf.Tensor, geometry: Geometry): { padded: tf.Tensor; counts: number[] } {
  const counts: number[] = [];
  const margins = geometry.window.map((size, axis): [number, number] => {
    const [length, stride] = [x.shape[axis + 1]!, geometry.strides[axis]];
    const span = (size - 1) * geometry.dilations[axis] + 1;
    counts.push(Math.ceil((geometry.pad === 'same' ? length : length - span + 1) / stride));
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

function nativeAttrs(x: tf.Tensor, filters: number, geometry: Geometry): object {
  const { window, strides, pad, dilations } = geometry;
  return { filterShape: [...window, x.shape[3], filters], strides, pad, dilations };
}

/** What the kernel sees at each position, as [rows, positions, window × channels]. */
export function patches(x: tf.Tensor, geometry: Geometry): tf.Tensor {
  if (x.rank === 4 && hasKernel('PrivgradPatches')) {
    return runKernel('PrivgradPatches', { x }, nativeAttrs(x, 1, geometry));
  }
  return tf.tidy(() => {
    const { padded, counts } = padFor(x, geometry);
    const width = tf.util.sizeFromShape([...geometry.window, x.shape.at(-1)!]);
    const plain = x.rank === 4 && geometry.dilations.every((step) => step === 1);
    if (plain && width <= 512 && tf.getBackend() === 'wasm') {
      // There, convolving with the identity is many times as fast as gathering.
      const [height, across] = geometry.window;
      const identity = tf.reshape<tf.Rank.R4>(tf.eye(width), [height, across, -1, width]);
      const strides = geometry.strides as [number, number];
      const seen = tf.conv2d(padded as tf.Tensor4D, identity, strides, 'valid');
      return tf.reshape(seen, [x.shape[0], -1, width]);
    }
    const offsets = (shape: readonly number[], steps: readonly number[]): number[] =>
      indicesOf(shape).map((index) =>
        index.reduce((flat, i, axis) => flat * padded.shape[axis + 1]! + i * steps[axis], 0),
      );
    const corners = offsets(counts, geometry.strides);
    const taps = offsets(geometry.window, geometry.dilations);
    const places = corners.flatMap((corner) => taps.map((tap) => corner + tap));
    const flat = tf.reshape(padded, [x.shape[0], -1, x.shape.at(-1)!]);
    const seen = tf.gather(flat, tf.tensor1d(places, 'int32'), 1);
    return tf.reshape(seen, [x.shape[0], corners.length, -1]);
  });
}

/** Each row's gradient of a convolution's kernel. The rows come first. */
export function filterGradients(x: tf.Tensor, dy: tf.Tensor, geometry: Geometry): tf.Tensor {
  const [name, filters] = ['PrivgradConv2DPerExampleFilter', dy.shape.at(-1)!];
  if (x.rank === 4 && hasKernel(name)) {
    return runKernel(name, { x, dy }, nativeAttrs(x, filters, geometry));
  }
  return tf.tidy(() =>
    tf.matMul(patches(x, geometry), tf.reshape(dy, [x.shape[0], -1, filters]), true),
  );
}
