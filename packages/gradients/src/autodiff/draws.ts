// The randomness inside a forward pass: dropout masks and noise layers.
//
// Guarantee: a row's draws are secret, and independent of every other row's. The clipping bound
// needs that. Draws go by a row's place, so adding one example gives every later row other draws;
// that is harmless only if nobody can tell one set of draws from another. A short seed would let
// someone try them all. So rows in a batch draw from the run's cryptographic stream alone, and code
// that draws in any other way runs one row at a time, with a fresh seed from that stream.
/* eslint-disable no-restricted-properties */
import { type SecureRandom, type Step, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { currentPass } from './pass-context';
import { once } from './once';
import { offTape } from '../tfjs/tape';

/** Starts a stream, the same one at each call. It is called only if something is drawn. */
export type Draws = () => SecureRandom;

/** Some rows of a larger pass. */
export interface Selection {
  readonly rows: readonly number[];
  readonly of: number;
}

interface Scope {
  readonly stream: () => SecureRandom;
  readonly selection?: Selection;
  branches: number;
  unfit: boolean;
}

/** Serves layers that are trained without privacy. */
let scope: Scope = { stream: once(() => createRandom()), branches: 0, unfit: false };

export const OWN_RANDOMNESS =
  'it has a random operation that is not safe in a batch; blocks.dropout, with the examples on ' +
  'axis 0, and the stock dropout and noise layers are';

/** A pass over several rows drew in a way that is safe for one row only. */
export class UnfitDraw extends Error {}

/** Every random operation of TensorFlow.js calls one of these, and opens a scope of its name. */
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

/** A seeded operation leaves `Math.random` alone, so it is known by its scope. */
function startWatchedScope(this: object, name?: string): void {
  if (RANDOM_OPERATIONS.has(name)) scope.unfit = true;
  Object.getPrototypeOf(this).startScope.call(this, name);
}

/**
 * Makes all the unseeded randomness in `run` follow from `draws`. TensorFlow.js seeds its own
 * operations from `Math.random`, so that is replaced for the call. With a `selection`, the rows of
 * the pass get the draws that they had in the larger one.
 */
export function withDraws<T>(draws: Draws, run: () => T, selection?: Selection): T {
  const engine = tf.engine();
  const [outer, original, startScope] = [scope, Math.random, engine.startScope];
  const own: Scope = (scope = { stream: once(draws), selection, branches: 0, unfit: false });
  Math.random = () => ((own.unfit = true), own.stream().uniform());
  engine.startScope = startWatchedScope;
  try {
    return run();
  } finally {
    [scope, Math.random, engine.startScope] = [outer, original, startScope];
  }
}

/** New draws, which follow from the present ones. */
export function branch(): Draws {
  const { stream, branches } = scope;
  scope.branches++;
  return () => stream().fork(branches);
}

/** Whether to draw values of this shape: not while the model is checked, so that rows compare. */
export function shouldDraw(shape: readonly number[]): boolean {
  const session = currentPass();
  // Without the rows first, they might share the values.
  if (session && shape[0] !== session.rows) scope.unfit = true;
  return !session?.dropoutOff;
}

/** Whether anything under the present draws was drawn in a way that is safe for one row only. */
export function drewUnfitly(): boolean {
  return scope.unfit;
}

/** Standard normal values, with the rows first. */
export function normals(shape: readonly number[]): tf.Tensor {
  const { stream, selection } = scope;
  return offTape(() =>
    tf.tidy(() =>
      selection
        ? tf.gather(stream().gaussian([selection.of, ...shape.slice(1)]), [...selection.rows])
        : stream().gaussian(shape),
    ),
  );
}

/** How many users each stream has had, so that no two get the same draws. */
const users = new WeakMap<SecureRandom, number>();

/** Gives draws for each chunk, which follow from the run's stream, the step and the chunk's turn. */
export function chunkDraws(random?: SecureRandom): (step?: Step) => Draws {
  const user = random ? (users.get(random) ?? 0) : 0;
  if (random) users.set(random, user + 1);
  let [latest, turns] = [-1, 0];
  return (step) => {
    if (!random || !step) return branch();
    const { index, worker = 0 } = step;
    [latest, turns] = [index, index === latest ? turns + 1 : 0];
    const label = `masks ${user} ${index} ${worker} ${turns}`;
    return () => random.fork(label);
  };
}
