// The randomness inside a forward pass: dropout masks and noise layers.
//
// Guarantee: each row's random draws are secret, and independent of every other row's. The bound on
// one example's contribution needs both. Draws are assigned by position in the batch, so adding an
// example gives every later row different draws, and so a different gradient. That is harmless only
// if nobody can tell one set of draws from another. TensorFlow.js expands one short seed over a
// whole batch, and an attacker could try every seed.
//
// So a pass over several rows may draw only from the run's cryptographic stream, through `normals`.
// Any other draw marks the pass as batch-unsafe. The caller must then discard it and run one row at
// a time, so that each row gets a fresh seed from that stream.
import { type SecureRandom, type Step, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { watchRandomOperations, withMathRandom } from '../tfjs/random';
import { offTape } from '../tfjs/tape';
import { once } from './once';
import { currentPass } from './pass-context';

/**
 * Opens a random stream at its start. Every call gives the same stream, so a pass can be repeated
 * with the same draws. It is called only if the pass draws something.
 */
type StreamFactory = () => SecureRandom;

/** Some rows of an earlier, larger pass. */
interface RowSubset {
  /** Their indices in that pass. */
  readonly rows: readonly number[];
  /** How many rows that pass had. */
  readonly of: number;
}

/** The state of one call of {@link withStream}. */
interface StreamScope {
  readonly stream: () => SecureRandom;
  readonly subset?: RowSubset;
  /** How many times {@link forkStream} has been called. */
  forks: number;
  batchUnsafe: boolean;
}

/** The outermost scope serves blocks that run outside private training, as in `model.fit`. */
let scope: StreamScope = { stream: once(() => createRandom()), forks: 0, batchUnsafe: false };

/** The reason that users are given when a batch-unsafe draw sends their model to the loop. */
export const BATCH_UNSAFE_DRAW =
  'it has a random operation that is not safe in a batch; use blocks.dropout, with the examples on ' +
  'axis 0, or the stock dropout and noise layers';

/** A batched pass drew in a way that is safe for a single row only, so its results are void. */
export class BatchUnsafeDrawError extends Error {}

/**
 * Makes all the unseeded randomness in `run` follow from the given stream, and notes any
 * batch-unsafe draw. With a `subset`, each row gets the draws that it had in the larger pass.
 */
export function withStream<T>(open: StreamFactory, run: () => T, subset?: RowSubset): T {
  const outer = scope;
  const own: StreamScope = { stream: once(open), subset, forks: 0, batchUnsafe: false };
  const markUnsafe = (): void => void (own.batchUnsafe = true);
  const uniform = (): number => (markUnsafe(), own.stream().uniform());
  scope = own;
  try {
    return withMathRandom(uniform, () => watchRandomOperations(markUnsafe, run));
  } finally {
    scope = outer;
  }
}

/** A new stream, derived from the current one and independent of its other forks. */
export function forkStream(): StreamFactory {
  const { stream, forks } = scope;
  scope.forks++;
  return () => stream().fork(forks);
}

/**
 * Call this before {@link normals}. It is false while a model check has dropout turned off. A shape
 * without the rows on axis 0 marks the pass as batch-unsafe, since rows might share the values.
 */
export function shouldDraw(shape: readonly number[]): boolean {
  const pass = currentPass();
  if (pass && shape[0] !== pass.rows) scope.batchUnsafe = true;
  return !pass?.dropoutOff;
}

/** Whether there has been a batch-unsafe draw in the innermost call of {@link withStream}. */
export function drewBatchUnsafe(): boolean {
  return scope.batchUnsafe;
}

/** Standard normal values from the current stream. Axis 0 of the shape counts the rows. */
export function normals(shape: readonly number[]): tf.Tensor {
  const { stream, subset } = scope;
  return offTape(() =>
    tf.tidy(() =>
      subset
        ? tf.gather(stream().gaussian([subset.of, ...shape.slice(1)]), [...subset.rows])
        : stream().gaussian(shape),
    ),
  );
}

/**
 * How many times {@link chunkStreams} has been given each stream. No two callers may share draws.
 */
const consumerCounts = new WeakMap<SecureRandom, number>();

/**
 * Gives a function that is called once for each chunk, and gives that chunk's stream. The stream is
 * forked from the run's by step, worker and the chunk's number within the step, so a resumed run
 * draws the same masks. Without the run's stream or a step, it is a fork of the current stream.
 */
export function chunkStreams(random?: SecureRandom): (step?: Step) => StreamFactory {
  const consumer = random ? (consumerCounts.get(random) ?? 0) : 0;
  if (random) consumerCounts.set(random, consumer + 1);
  let [latestStep, chunk] = [-1, 0];
  return (step) => {
    if (!random || !step) return forkStream();
    const { index, worker = 0 } = step;
    chunk = index === latestStep ? chunk + 1 : 0;
    latestStep = index;
    const label = `masks ${consumer} ${index} ${worker} ${chunk}`;
    return () => random.fork(label);
  };
}
