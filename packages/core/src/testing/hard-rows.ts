import * as tf from '@tensorflow/tfjs';
import type { Examples } from '../contracts/data';

type Change = (tensor: tf.Tensor) => tf.Tensor;

/** What is done to a row's inputs and to its targets. */
type Hardening = readonly [onInput: Change, onTarget: Change];

const same: Change = (tensor) => tensor;
const times =
  (factor: number): Change =>
  (tensor) =>
    tf.mul(tensor, factor);

/** Ways to make a row that strains a bound, by name. */
export const HARD_ROWS: Readonly<Record<string, Hardening>> = {
  ordinary: [same, same],
  zero: [times(0), same],
  tiny: [times(1e-25), same],
  large: [times(1e3), (target) => tf.reverse(target, -1)],
  huge: [times(1e18), (target) => tf.reverse(target, -1)],
  overflowing: [times(1e30), same],
  infinite: [times(Infinity), same],
  NaN: [times(NaN), same],
  'huge-target': [same, times(1e12)],
  'NaN-target': [same, times(NaN)],
};

/** Makes a row's gradient long enough to be clipped, without saturating the model's activations. */
export const OUTLIER: Hardening = [times(8), times(1e4)];

/** The rows, with their float tensors changed. */
export function hardened<T extends Examples>(row: T, [onInput, onTarget]: Hardening): T {
  const apply = (change: Change) => (t: tf.Tensor) => (t.dtype === 'float32' ? change(t) : t);
  return {
    ...row,
    inputs: row.inputs.map(apply(onInput)),
    targets: row.targets.map(apply(onTarget)),
  };
}
