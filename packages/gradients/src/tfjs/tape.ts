// Access to the gradient tape of TensorFlow.js, which is private state of its engine.
import * as tf from '@tensorflow/tfjs';

/**
 * For each name, a function that computes a value. Only the values that are needed get computed.
 */
export type Lazy<T> = Record<string, () => T>;

/**
 * The gradient of each output of an operation, or null for one that the loss does not depend on.
 */
export type Cotangents = readonly (tf.Tensor | null)[];

/** One operation, as TensorFlow.js records it on the tape. */
export interface TapeNode {
  readonly kernelName: string;
  readonly inputs: Record<string, tf.Tensor>;
  readonly outputs: readonly tf.Tensor[];
  /** Tensors that the tape keeps alive for `gradient`. Whoever owns the tape disposes them. */
  readonly saved: readonly tf.Tensor[];
  /** From the gradients of the outputs to those of the inputs, by the keys of `inputs`. */
  readonly gradient?: (dys: Cotangents) => Lazy<tf.Tensor>;
}

interface EngineState {
  activeTape: TapeNode[] | null;
  /** How many gradient computations, such as `tf.grads`, enclose the running code. */
  gradientDepth: number;
  /** Above 0 inside a kernel or a `tf.customGrad`, whose inner operations are not recorded. */
  kernelDepth: number;
}

const state = (): EngineState => tf.engine().state as unknown as EngineState;

/** How many derivatives are being taken of the running code: 0 if no tape records it. */
export function tapeDepth(): number {
  return state().kernelDepth > 0 ? 0 : state().gradientDepth;
}

/** Runs operations without recording them on the tape. */
export function offTape<T>(run: () => T): T {
  // Raising kernelDepth would stop the recording too. But `tf.fused` operations look at
  // gradientDepth alone, and may fall back to separate kernels unless it is 0.
  const { gradientDepth } = state();
  state().gradientDepth = 0;
  try {
    return run();
  } finally {
    state().gradientDepth = gradientDepth;
  }
}

/** Has TensorFlow.js record the operations of `run` by `tape.push`, in place of any outer tape. */
export function recordOnto<T>(tape: TapeNode[], run: () => T): T {
  const { activeTape, gradientDepth } = state();
  Object.assign(state(), { activeTape: tape, gradientDepth: 1 });
  try {
    return run();
  } finally {
    Object.assign(state(), { activeTape, gradientDepth });
  }
}

/** Adds an operation to the active tape, whether that is ours or one that `tf.grads` opened. */
export function addNode(node: TapeNode): void {
  state().activeTape?.push(node);
}
