import { checkNumber, checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { EigenvalueDecomposition } from 'ml-matrix';
import { gramOfUnitRows, withSymmetricNoise } from './gram';
import { ONE_OFF_OPTIONS, type OneOffOptions, spend } from './one-off';

/** Options of {@link privatePca}. */
export interface PrivatePcaOptions extends OneOffOptions {
  /** How many directions to keep. */
  readonly components: number;
  /** The noise's standard deviation. At δ = 1e-5, 16 costs ε = 0.21 and 7 costs 0.51. */
  readonly noiseMultiplier: number;
}

/** The eigenproblem takes cubic time: beyond this, many minutes. */
const MOST_FEATURES = 4096;
/** The noise covers this much float32 rounding, as it does in training. */
const ROUNDING_ALLOWANCE = 1 + 2 ** -10;

/**
 * The leading directions of the rows of `x`, flattened and not centred, as the orthonormal columns
 * of a `[features, components]` matrix. The caller disposes it.
 *
 * Guarantee: each row is scaled to norm 1, so it moves the Gram matrix by at most 1 in Frobenius
 * norm; a non-finite row adds zero. One Gaussian event goes on the ledger first. It protects one
 * ROW, so the ledger refuses to add it to training that protects users with several rows.
 */
export async function privatePca(x: tf.Tensor, options: PrivatePcaOptions): Promise<tf.Tensor2D> {
  checkOptions('privatePca', options, ['components', 'noiseMultiplier', ...ONE_OFF_OPTIONS]);
  if (!(x instanceof tf.Tensor) || x.isDisposed || x.rank < 2 || /string|complex/.test(x.dtype)) {
    throw new TypeError('privatePca takes a live tensor of numbers, of shape [rows, features…].');
  }
  const features = checkNumber('The number of features', tf.util.sizeFromShape(x.shape.slice(1)), {
    above: 0,
    atMost: MOST_FEATURES,
    hint: 'Reduce them first, by pooling or a random projection.',
  });
  const { components, noiseMultiplier } = options;
  checkNumber('components', components, { whole: true, above: 0, atMost: features });
  checkNumber('noiseMultiplier', noiseMultiplier, { atLeast: 0 });

  const random = spend('privatePca', { kind: 'gaussian', noiseMultiplier }, options);
  const gram = await gramOfUnitRows(await x.data(), features);
  const noisy = withSymmetricNoise(gram, noiseMultiplier * ROUNDING_ALLOWANCE, random);
  // The eigenvalues come in rising order. Noise can make some negative; those are not wanted.
  const { eigenvectorMatrix } = new EigenvalueDecomposition(noisy, { assumeSymmetric: true });
  const rows = eigenvectorMatrix.to2DArray().map((row) => row.slice(-components).reverse());
  return tf.tensor2d(rows, [features, components]);
}
