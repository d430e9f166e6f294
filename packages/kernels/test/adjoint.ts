import * as tf from '@tensorflow/tfjs';
import { expect } from 'vitest';
import { noise } from './native';

const [IMAGE, VOLUME] = [
  [2, 6, 5, 3],
  [2, 4, 6, 5, 3],
];

/** Functions with f(x) = f'(x) x, and the shape of x, for a window size, stride and padding. */
export const LINEAR = {
  'conv2d by input': (k, s, pad) => [(x) => tf.conv2d(x, noise([k, 2, 3, 2]), [s, 1], pad), IMAGE],
  'conv2d by filter': (k, s, pad) => [(w) => tf.conv2d(noise(IMAGE), w, [1, s], pad), [k, k, 3, 2]],
  'conv3d by input': (k, s, pad) => [(x) => tf.conv3d(x, noise([k, 2, k, 3, 2]), s, pad), VOLUME],
  'conv3d by filter': (k, s, pad) => [(w) => tf.conv3d(noise(VOLUME), w, s, pad), [k, k, 2, 3, 2]],
  'average pooling': (k, s, pad) => [(x) => tf.avgPool(x, k, s, pad), IMAGE],
  'max pooling': (k, s, pad) => [(x) => tf.maxPool(x, k, s, pad), IMAGE],
  'nearest resizing': (k, s) => [(x) => tf.image.resizeNearestNeighbor(x, [6 * k, 5 * s]), IMAGE],
  'bilinear resizing': (k, s) => [(x) => tf.image.resizeBilinear(x, [4 * k, 5 * s]), IMAGE],
};

/** The true gradient g of such a function has g·x = dy·f(x), so no other backend is trusted. */
export async function expectAdjoint(backend, name) {
  await tf.setBackend(backend);
  for (const pad of ['same', 'valid']) {
    for (const [k, s] of [
      [1, 2],
      [2, 1],
      [2, 2],
      [3, 1],
      [3, 2],
    ]) {
      const [f, shape] = LINEAR[name](k, s, pad);
      const x = noise(shape, 3);
      const dy = noise(f(x).shape, 4);
      const gap = tf.grad(f)(x, dy).mul(x).sum().sub(f(x).mul(dy).sum());
      expect(Math.abs(gap.arraySync()), `${k} ${s} ${pad}`).toBeLessThan(1e-4);
    }
  }
}
