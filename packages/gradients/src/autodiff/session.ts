import * as tf from '@tensorflow/tfjs';
import { type Cotangents, type Derivatives, addNode, alias, offTape, tapeDepth } from './tape';
import { instantiate } from './factors';

/** What the building blocks share during one forward pass over private rows. */
export interface Session {
  readonly rows: number;
  /** The variables whose uses are recorded. Without it, blocks are ordinary operations. */
  readonly recorded?: ReadonlySet<tf.Variable>;
  /** Turns the dropout of blocks and stock layers off. */
  readonly calm?: boolean;
  /** Boolean tensors, kept, with the rows first. A row with a false entry must add zero. */
  readonly checks: tf.Tensor[];
  /** The ids of recorded lookups, kept, to be read together after the pass. */
  readonly ids: { readonly tensor: tf.Tensor; values?: Int32Array }[];
}

let current: Session | undefined;

export function currentSession(): Session | undefined {
  return current;
}

export function inSession<T>(session: Session, run: () => T): T {
  const outer = current;
  current = session;
  try {
    return run();
  } finally {
    current = outer;
  }
}

/**
 * Whether a block that applies these weights to `x` can be recorded. If not, it must use ordinary
 * operations: the tape then shows the weights, and the exact loop takes over.
 */
export function canRecord(x: tf.Tensor, ...weights: (tf.Tensor | undefined)[]): boolean {
  return (
    current?.recorded !== undefined &&
    tapeDepth() === 1 &&
    x.shape[0] === current.rows &&
    weights.every((weight) => weight === undefined || weight instanceof tf.Variable)
  );
}

/** Whether a block may use kernels that have a first derivative only. */
export function canFuse(x: tf.Tensor, ...weights: (tf.Tensor | undefined)[]): boolean {
  return tapeDepth() === 0 || (current?.recorded ? canRecord(x, ...weights) : tapeDepth() === 1);
}

export function isRecorded(weight: tf.Tensor | undefined): boolean {
  return current?.recorded?.has(weight as tf.Variable) ?? false;
}

/** An operation with its own derivatives. */
export interface Primitive {
  readonly name: string;
  readonly inputs: Record<string, tf.Tensor>;
  readonly weights?: Record<string, tf.Tensor | undefined>;
  /** Gives new tensors as outputs, and names the tensors that `backward` needs. */
  forward(): { outputs: tf.Tensor[]; save?: tf.Tensor[] };
  backward(dys: Cotangents, saved: tf.Tensor[]): Derivatives;
}

/** Runs a primitive. Each derivative is computed only if something asks for it. */
export function runPrimitive(primitive: Primitive): tf.Tensor[] {
  const taped = tapeDepth() > 0;
  let saved: tf.Tensor[] = [];
  const outputs = offTape(() =>
    tf.tidy(() => {
      const { outputs, save = [] } = primitive.forward();
      if (taped) saved = save.map((tensor) => tf.keep(alias(tensor)));
      return outputs;
    }),
  );
  if (!taped) return outputs;

  const backward = (dys: Cotangents): Derivatives => primitive.backward(dys, saved);
  const weights = Object.entries(primitive.weights ?? {}).filter(
    (entry): entry is [string, tf.Variable] => entry[1] !== undefined,
  );
  const recording = current?.recorded !== undefined;
  const tapped = weights.filter(([, weight]) => isRecorded(weight));
  addNode({
    kernelName: primitive.name,
    inputs: recording ? primitive.inputs : { ...primitive.inputs, ...Object.fromEntries(weights) },
    outputs,
    saved,
    tap: tapped.length > 0 ? { weights: Object.fromEntries(tapped), backward } : undefined,
    gradient(dys) {
      const { inputs, uses } = backward(dys);
      for (const [key, weight] of recording ? [] : weights) {
        inputs[key] = () => tf.sum(instantiate([uses![key]()], weight.shape), 0);
      }
      return inputs;
    },
  });
  return outputs;
}

/** Computes a value the first time that it is asked for. */
export function once<T>(compute: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= compute());
}
