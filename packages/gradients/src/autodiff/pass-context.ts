// The state of the private forward pass that is running. Building blocks are called from the user's
// own code, which cannot hand that state on, so they read it from here.
import * as tf from '@tensorflow/tfjs';
import { tapeDepth } from '../tfjs/tape';

/** What the building blocks share during one forward pass of private training. */
export interface PassContext {
  /** The length of the batch axis. */
  readonly rows: number;
  /**
   * The variables whose per-example gradients are wanted. If this is absent, blocks behave as
   * ordinary differentiable operations.
   */
  readonly recorded?: ReadonlySet<tf.Variable>;
  /** Turns off the dropout and noise of blocks and stock layers, so that passes can be compared. */
  readonly dropoutOff?: boolean;
  /**
   * Boolean tensors with the rows on axis 0, such as "this id is in range". A row with a false
   * entry gets a NaN loss, and so adds zero. Add them with `tf.keep`: the pass disposes them.
   */
  readonly validity: tf.Tensor[];
  /**
   * The ids of each recorded embedding lookup, added with `tf.keep`. Their `values` are filled in
   * after the forward pass, by one read from the backend for all of them.
   */
  readonly lookupIds: { readonly tensor: tf.Tensor; values?: Int32Array }[];
}

let current: PassContext | undefined;

/** The running pass, or `undefined` outside private training. */
export function currentPass(): PassContext | undefined {
  return current;
}

/** Makes `context` the running pass for the duration of `run`. */
export function withPassContext<T>(context: PassContext, run: () => T): T {
  const outer = current;
  current = context;
  try {
    return run();
  } finally {
    current = outer;
  }
}

/**
 * Whether a block that applies these weights to `x` can record their per-example gradients. If it
 * cannot, it must use ordinary operations. The weights then appear on the tape as ordinary inputs,
 * which `variablesOutsideBlocks` detects, and the one-example loop takes over.
 */
export function canRecord(x: tf.Tensor, ...weights: (tf.Tensor | undefined)[]): boolean {
  return (
    current?.recorded !== undefined &&
    tapeDepth() === 1 &&
    x.shape[0] === current.rows &&
    weights.every((weight) => weight === undefined || weight instanceof tf.Variable)
  );
}

/** Whether a block may use fused kernels, which can be differentiated only once. */
export function canFuse(x: tf.Tensor, ...weights: (tf.Tensor | undefined)[]): boolean {
  return tapeDepth() === 0 || (current?.recorded ? canRecord(x, ...weights) : tapeDepth() === 1);
}

/** Whether the running pass wants the per-example gradients of this weight. */
export function isRecorded(weight: tf.Tensor | undefined): boolean {
  return current?.recorded?.has(weight as tf.Variable) ?? false;
}
