// Temporary patches that take control of, or detect, the random operations of TensorFlow.js.
/* eslint-disable no-restricted-properties -- Math.random is replaced here, and never drawn from. */
import * as tf from '@tensorflow/tfjs';

/**
 * Replaces `Math.random` for the duration of `run`. A random operation that is given no seed takes
 * one from there, and TensorFlow.js offers no other way to supply it.
 */
export function withMathRandom<T>(random: () => number, run: () => T): T {
  const original = Math.random;
  Math.random = random;
  try {
    return run();
  } finally {
    Math.random = original;
  }
}

/** Every random operation calls one of these, and each opens an engine scope of its own name. */
const RANDOM_OPERATIONS = new Set<string | undefined>(
  [
    tf.randomUniform,
    tf.randomNormal,
    tf.truncatedNormal,
    tf.randomGamma,
    tf.multinomial,
    tf.rand,
  ].map((operation) => operation.name),
);

let listener: (() => void) | undefined;

/** Every operation calls this. One function serves all watchers, so that V8 can inline the call. */
function startWatchedScope(this: object, name?: string): void {
  if (RANDOM_OPERATIONS.has(name)) listener?.();
  Object.getPrototypeOf(this).startScope.call(this, name);
}

/**
 * Calls `onRandomOperation` whenever `run` starts a random operation, even a seeded one, which
 * never touches `Math.random`. If watchers are nested, only the innermost is told.
 */
export function watchRandomOperations<T>(onRandomOperation: () => void, run: () => T): T {
  const engine = tf.engine();
  const [outer, startScope] = [listener, engine.startScope];
  listener = onRandomOperation;
  engine.startScope = startWatchedScope;
  try {
    return run();
  } finally {
    listener = outer;
    engine.startScope = startScope;
  }
}
