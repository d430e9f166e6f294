// Records a forward pass on a tape of our own, and answers questions about that tape.
import * as tf from '@tensorflow/tfjs';
import { reshape } from '../ops/reshape';
import { type Cotangents, type Lazy, type TapeNode, recordOnto } from '../tfjs/tape';
import type { GradientFactor } from './factors';

/** What a building block gives in the backward pass. */
export interface Derivatives {
  /** The ordinary gradient of each input. */
  readonly inputs: Lazy<tf.Tensor>;
  /**
   * The per-example gradients of each weight. Each holds new tensors, which its receiver disposes.
   */
  readonly factors?: Lazy<GradientFactor>;
}

/** An operation on our tape: one of TensorFlow.js's, or a building block. */
export interface RecordedNode extends TapeNode {
  /** Set on a block that applies recorded variables. Those variables are not among its `inputs`. */
  readonly perExample?: {
    readonly weights: Record<string, tf.Variable>;
    readonly backward: (dys: Cotangents) => Derivatives;
  };
}

/** The operations of a forward pass, in the order in which they ran. */
export type Tape = readonly RecordedNode[];

/**
 * A new tensor on the same buffer, with a lifetime of its own. `tf.clone` would copy it on wasm.
 */
export function alias<T extends tf.Tensor>(x: T): T {
  return reshape(x, x.shape) as T;
}

/** The gradients of these kernels read only the shapes of their saved tensors, never the values. */
const SHAPES_ONLY = [tf.Add, tf.Sub, tf.Reshape, tf.Sum, tf.Mean, tf.Slice];

/**
 * An empty tape that disposes such saved tensors at once, as a disposed tensor still has its shape.
 * The backend can then reuse their memory while it is in the CPU's cache.
 */
function createTape(): RecordedNode[] {
  const tape: RecordedNode[] = [];
  tape.push = (node) => {
    if (SHAPES_ONLY.includes(node.kernelName)) for (const tensor of node.saved) tensor.dispose();
    return Array.prototype.push.call(tape, node);
  };
  return tape;
}

/**
 * Records `forward` on a new tape and hands that to `consume`. Then frees all that the tape saved.
 */
export function withTape<F, R>(forward: () => F, consume: (tape: Tape, result: F) => R): R {
  const tape = createTape();
  try {
    return consume(tape, recordOnto(tape, forward));
  } finally {
    for (const node of tape) for (const tensor of node.saved) tensor.dispose();
  }
}

/**
 * Those of the variables that reach the loss through an ordinary operation. Building blocks record
 * nothing of that path, so the gradient factors of such a variable are incomplete.
 */
export function variablesOutsideBlocks(
  tape: Tape,
  loss: tf.Tensor,
  variables: readonly tf.Variable[],
): tf.Variable[] {
  const reachesLoss = new Set([loss.id]);
  for (let i = tape.length - 1; i >= 0; i--) {
    if (!tape[i].outputs.some((output) => reachesLoss.has(output.id))) continue;
    for (const input of Object.values(tape[i].inputs)) reachesLoss.add(input?.id);
  }
  return variables.filter((variable) => reachesLoss.has(variable.id));
}

/** The bytes of the tensors that the tape has saved, with each buffer counted once. */
export function savedBytes(tape: Tape): number {
  const held = tape.flatMap((node) => node.saved.filter((tensor) => !tensor.isDisposed));
  const sizes = new Map(held.map(({ dataId, size }) => [dataId, size]));
  return 4 * [...sizes.values()].reduce((total, size) => total + size, 0);
}
