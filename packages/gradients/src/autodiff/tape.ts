// The one file that touches the internals of TensorFlow.js's gradient tape.
import * as tf from '@tensorflow/tfjs';
import type { GradientFactor } from './factors';
import { reshape } from '../ops/reshape';

/** For each name, a way to compute a value. Only those that are needed get called. */
export type Lazy<T> = Record<string, () => T>;

/** The gradient of each output, or null for one that the loss does not depend on. */
export type Cotangents = readonly (tf.Tensor | null)[];

/** What a building block gives back in the backward pass. */
export interface Derivatives {
  readonly inputs: Lazy<tf.Tensor>;
  /** By the keys of `weights`. Each use holds new tensors, which its receiver disposes. */
  readonly uses?: Lazy<GradientFactor>;
}

/** One operation, in the form that TensorFlow.js records it. */
export interface TapeNode {
  readonly kernelName: string;
  readonly inputs: Record<string, tf.Tensor>;
  readonly outputs: readonly tf.Tensor[];
  readonly saved: readonly tf.Tensor[];
  readonly gradient?: (dys: Cotangents) => Lazy<tf.Tensor>;
  /** Only on a block that applies trained variables. They are not among its `inputs`. */
  readonly tap?: {
    readonly weights: Record<string, tf.Variable>;
    readonly backward: (dys: Cotangents) => Derivatives;
  };
}

interface TapeState {
  activeTape: TapeNode[] | null;
  gradientDepth: number;
  kernelDepth: number;
}

const state = (): TapeState => tf.engine().state as unknown as TapeState;

/** How many derivatives are being taken of what runs now. */
export function tapeDepth(): number {
  return state().kernelDepth > 0 ? 0 : state().gradientDepth;
}

/** A new handle on the same values. `tf.clone` would copy them on wasm. */
export function alias<T extends tf.Tensor>(x: T): T {
  return reshape(x, x.shape) as T;
}

/** Runs operations that the tape does not see. */
export function offTape<T>(run: () => T): T {
  // Fused operations look at this depth too, and fall apart above 0.
  const { gradientDepth } = state();
  state().gradientDepth = 0;
  try {
    return run();
  } finally {
    state().gradientDepth = gradientDepth;
  }
}

export function addNode(node: TapeNode): void {
  state().activeTape?.push(node);
}

/** These gradients need only the shapes of what they save, which outlive the values. */
const SHAPES_ONLY = [tf.Add, tf.Sub, tf.Reshape, tf.Sum, tf.Mean, tf.Slice];

/** A tape that lets go of such values at once, so that their memory is used again while it is warm. */
function leanTape(): TapeNode[] {
  const tape: TapeNode[] = [];
  tape.push = (node) => {
    if (SHAPES_ONLY.includes(node.kernelName)) for (const tensor of node.saved) tensor.dispose();
    return Array.prototype.push.call(tape, node);
  };
  return tape;
}

/** Runs `forward` on a new tape, then `use`. All that the tape saved is freed afterwards. */
export function withTape<F, R>(forward: () => F, use: (tape: TapeNode[], result: F) => R): R {
  const { activeTape, gradientDepth } = state();
  const tape = leanTape();
  try {
    let result: F;
    Object.assign(state(), { activeTape: tape, gradientDepth: 1 });
    try {
      result = forward();
    } finally {
      Object.assign(state(), { activeTape, gradientDepth });
    }
    return use(tape, result);
  } finally {
    for (const node of tape) for (const tensor of node.saved) tensor.dispose();
  }
}

/** Those of the variables that reach the loss by some way other than a building block. */
export function strayVariables(
  tape: readonly TapeNode[],
  loss: tf.Tensor,
  variables: readonly tf.Variable[],
): tf.Variable[] {
  const reaches = new Set([loss.id]);
  for (let i = tape.length - 1; i >= 0; i--) {
    if (!tape[i].outputs.some((output) => reaches.has(output.id))) continue;
    for (const input of Object.values(tape[i].inputs)) reaches.add(input?.id);
  }
  return variables.filter((variable) => reaches.has(variable.id));
}

/** The bytes that the tape holds, each buffer counted once. */
export function savedBytes(tape: readonly TapeNode[]): number {
  const held = tape.flatMap((node) => node.saved.filter((tensor) => !tensor.isDisposed));
  const sizes = new Map(held.map(({ dataId, size }) => [dataId, size]));
  return 4 * [...sizes.values()].reduce((total, size) => total + size, 0);
}

export interface BackwardOptions {
  /** The tensors whose ordinary gradients are wanted. */
  readonly sources?: readonly tf.Tensor[];
  /** Leaves the tape fit for another pass. */
  readonly retain?: boolean;
  /** Gets all the uses of a variable as soon as the pass is through with it. */
  readonly onVariable?: (variable: tf.Variable, uses: GradientFactor[]) => void;
}

function derivativesOf(node: TapeNode, dys: Cotangents): Derivatives {
  if (node.tap) return node.tap.backward(dys);
  // The stock gradient fails on a single piece, such as a sequence of one step.
  if (dys.length === 1 && (node.kernelName === tf.Unpack || node.kernelName === tf.SplitV)) {
    const [[key, whole]] = Object.entries(node.inputs);
    return { inputs: { [key]: () => reshape(dys[0]!, whole.shape) } };
  }
  // A residual connection hands its gradient on as it is.
  if (node.kernelName === tf.Add && node.saved.every(({ size }) => size === dys[0]!.size)) {
    const { a, b } = node.inputs;
    return { inputs: { a: () => reshape(dys[0]!, a.shape), b: () => reshape(dys[0]!, b.shape) } };
  }
  if (node.gradient) return { inputs: node.gradient(dys) };
  throw new Error(`TensorFlow.js cannot differentiate the operation ${node.kernelName}.`);
}

/**
 * Back-propagates the SUM of the losses. Unlike `tf.grads`, it frees each gradient and each saved
 * tensor as soon as it has been used, which makes room for the records.
 */
export function backward(
  tape: readonly TapeNode[],
  losses: tf.Tensor,
  { sources = [], retain = false, onVariable }: BackwardOptions,
): (tf.Tensor | undefined)[] {
  const live = new Set(sources.map((source) => source.id));
  const records = new Map<tf.Variable, { left: number; uses: GradientFactor[] }>();
  for (const node of tape) {
    for (const variable of node.tap ? Object.values(node.tap.weights) : []) {
      records.set(variable, { left: (records.get(variable)?.left ?? 0) + 1, uses: [] });
    }
    if (node.tap || Object.values(node.inputs).some((input) => live.has(input?.id))) {
      for (const output of node.outputs) if (output.dtype !== 'bool') live.add(output.id);
    }
  }

  const gradients = new Map<number, tf.Tensor>();
  if (live.has(losses.id)) gradients.set(losses.id, tf.ones(losses.shape));
  const visit = (node: TapeNode, dys: Cotangents): tf.TensorContainer => {
    const { inputs, uses } = derivativesOf(node, dys);
    const made: unknown[] = [];
    for (const [key, input] of Object.entries(node.inputs)) {
      if (!live.has(input?.id)) continue;
      if (!inputs[key]) throw new Error(`${node.kernelName} has no gradient for its input ${key}.`);
      const [part, earlier] = [inputs[key](), gradients.get(input.id)];
      // A gradient function may hand back a tensor that something else owns.
      const total = earlier ? tf.add(earlier, part) : alias(part);
      earlier?.dispose();
      gradients.set(input.id, total);
      made.push(total);
    }
    for (const [key, variable] of node.tap && uses ? Object.entries(node.tap.weights) : []) {
      const use = uses![key]();
      records.get(variable)!.uses.push(use);
      made.push(use);
    }
    return made as tf.TensorContainer;
  };

  for (let i = tape.length - 1; i >= 0; i--) {
    const node = tape[i];
    const dys = node.outputs.map((output) => gradients.get(output.id) ?? null);
    if (dys.some(Boolean)) {
      tf.tidy(() => visit(node, dys));
      for (const dy of dys) dy?.dispose();
      for (const output of node.outputs) gradients.delete(output.id);
    }
    if (!retain) for (const tensor of node.saved) tensor.dispose();
    for (const variable of node.tap ? Object.values(node.tap.weights) : []) {
      const record = records.get(variable)!;
      if (--record.left > 0) continue;
      onVariable?.(variable, record.uses);
      tf.dispose(record.uses as unknown as tf.TensorContainer);
    }
  }
  return sources.map((source) => gradients.get(source.id));
}
