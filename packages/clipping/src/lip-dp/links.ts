// Lipschitz bounds. A model is a chain of links, each one operation. Bounds on the norms of the
// activations are passed forward along it, and bounds on the norms of the gradients backward.
import type { Named } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { kernelNorm, l2Norm } from './spectral';
import type { Values } from './values';

/** What holds for one example at the current weights, given a bound on its input's L2 norm. */
interface LinkBounds {
  /** Bounds the norm of the output. */
  readonly output: number;
  /** The Lipschitz constant: it bounds ‖gradient of the input‖ / ‖gradient of the output‖. */
  readonly gain: number;
  /** For each variable, bounds ‖gradient of the variable‖ / ‖gradient of the output‖. */
  readonly variables?: Named<number>;
}

/** One operation of a model, with the bounds that are proved for it. */
export interface Link {
  /** The name of an activation function. */
  readonly activation?: string;
  readonly kernel?: { readonly variable: tf.Variable; norm(values: Values): number };
  apply(x: tf.Tensor): tf.Tensor;
  bounds(input: number, values: Values): LinkBounds;
}

/** How an affine map reads its input. */
interface Affine {
  readonly kernel: tf.Variable;
  readonly bias?: tf.Variable;
  /** At how many positions the kernel is applied. */
  readonly positions: number;
  /** At most how many of those read the same input value. */
  readonly overlap: number;
  multiply(x: tf.Tensor): tf.Tensor;
}

/**
 * A dense layer or a convolution is (patches × kernel) + bias, and the patches have at most
 * √overlap times the norm of the input, given zero padding.
 */
export function affineLink({ kernel, bias, positions, overlap, multiply }: Affine): Link {
  const norm = kernelNorm(kernel);
  const [spread, repeat] = [Math.sqrt(overlap), Math.sqrt(positions)];
  return {
    kernel: { variable: kernel, norm },
    apply: (x) => (bias ? tf.add(multiply(x), bias) : multiply(x)),
    bounds(input, values) {
      const gain = spread * norm(values);
      return {
        gain,
        output: gain * input + (bias ? repeat * l2Norm(values(bias)) : 0),
        variables: { [kernel.name]: spread * input, ...(bias && { [bias.name]: repeat }) },
      };
    },
  };
}

/** An operation with no weights that maps 0 to 0 and stretches by at most `gain`. */
export function fixedLink(apply: Link['apply'], gain: number): Link {
  return { apply, bounds: (input) => ({ gain, output: gain * input }) };
}

/** An activation on `size` values, or `undefined` if it has no bound here. */
export function activationLink(activation: string, size: number): Link | undefined {
  const full = Math.sqrt(size);
  const link = (apply: Link['apply'], gain: number, output: (input: number) => number): Link => ({
    activation,
    apply,
    bounds: (input) => ({ gain, output: output(input) }),
  });
  switch (activation) {
    case 'relu':
    case 'relu6':
    case 'elu':
      return link(tf[activation], 1, (input) => input);
    case 'tanh':
      return link(tf.tanh, 1, (input) => Math.min(full, input));
    case 'sigmoid':
      return link(tf.sigmoid, 1 / 4, (input) => Math.min(full, input / 4 + full / 2));
    case 'softmax':
      return link(tf.softmax, 1 / 2, () => full);
    default:
      return undefined;
  }
}

/** The parts of a group normalisation of `size` values. */
interface Normalisation {
  readonly epsilon: number;
  readonly size: number;
  readonly gamma?: tf.Variable;
  readonly beta?: tf.Variable;
  apply(x: tf.Tensor): tf.Tensor;
}

/** (x − mean)/√(variance + ε) stretches by at most 1/√ε, and its mean square is below 1. */
export function normalisationLink(parts: Normalisation): Link {
  const { epsilon, size, gamma, beta, apply } = parts;
  const [stretch, repeat] = [1 / Math.sqrt(epsilon), Math.sqrt(size / (beta?.size ?? 1))];
  return {
    apply,
    bounds(input, values) {
      const normalised = Math.min(Math.sqrt(size), stretch * input);
      const scales = gamma ? Array.from(values(gamma), Math.abs) : [1];
      const scale = scales.reduce((a, b) => Math.max(a, b));
      return {
        gain: scale * stretch,
        output: scale * normalised + (beta ? repeat * l2Norm(values(beta)) : 0),
        variables: {
          ...(gamma && { [gamma.name]: normalised }),
          ...(beta && { [beta.name]: repeat }),
        },
      };
    },
  };
}

/**
 * For each variable, bounds the norm of one example's gradient. `lossGain` bounds that at the
 * logits.
 */
export function gradientBounds(
  links: readonly Link[],
  inputNorm: number,
  lossGain: number,
  values: Values,
): Named<number> {
  const forward: LinkBounds[] = [];
  for (const link of links) forward.push(link.bounds(forward.at(-1)?.output ?? inputNorm, values));
  const result: Record<string, number> = {};
  let gain = lossGain;
  for (const bounds of forward.reverse()) {
    for (const [name, own] of Object.entries(bounds.variables ?? {})) result[name] = gain * own;
    gain *= bounds.gain;
  }
  return result;
}
