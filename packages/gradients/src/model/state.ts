// Looks for anything that a model keeps from one call to the next, such as a seed that counts up.
// Even the loop is unsafe then: one more example moves the state of every later one.
import { type ExampleSpec, type Step, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { plainGradients } from '../engines/exact';
import { readAll } from '../engines/units';
import { rowSquares } from '../kernels';
import { withDraws } from '../random';
import type { Forward } from './forward';
import { CAUTIOUS, madeUpRows } from './made-up';
import { watchUploads } from './uploads';

export const KEEPS_STATE =
  'it gives the same example a different result from call to call, as with a seed that counts up ' +
  'or a random generator of its own. Use blocks.dropout, or random operations without a seed';

/** A GPU may add in another order each time. */
const TOLERANCE = 1e-4;

interface Trace {
  readonly uploads: readonly tf.TypedArray[];
  /** The loss, and each gradient's squared norm. */
  readonly results: readonly number[];
}

/** One made-up row's pass, always under the same draws. */
function trace(forward: Forward, variables: readonly tf.Variable[], spec: ExampleSpec): Trace {
  const [uploads, results]: [tf.TypedArray[], number[]] = [[], []];
  tf.tidy(() => {
    const row = madeUpRows(spec, [0], CAUTIOUS);
    // A branch that starts at zero hides its mask from the loss, but not from these.
    const { losses, gradients } = watchUploads(
      (values) => uploads.push(values.slice()),
      () =>
        withDraws(
          () => createRandom(1),
          () => plainGradients(forward, variables, row),
        ),
    );
    const squares = gradients.map((gradient) => rowSquares(tf.reshape(gradient, [1, -1])));
    results.push(...readAll([losses, ...squares]).map(([value]) => value));
  });
  return { uploads, results };
}

function agree(a: Trace, b: Trace): boolean {
  // A gradient that should be zero is all rounding, so each is measured against the largest.
  const floor = 1e-8 * Math.max(...a.results.slice(1).filter(Number.isFinite), 0);
  const close = (x: number, y: number): boolean =>
    Object.is(x, y) || Math.abs(x - y) <= TOLERANCE * Math.abs(x) + floor;
  const equal = (x: tf.TypedArray, y: tf.TypedArray): boolean =>
    x.length === y.length && x.every((value, i) => Object.is(value, y[i]));
  return (
    a.results.every((result, i) => close(result, b.results[i])) &&
    a.uploads.length === b.uploads.length &&
    a.uploads.every((values, i) => equal(values, b.uploads[i]))
  );
}

/** Whether the same made-up row, under the same draws, is treated differently from call to call. */
export function keepsState(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
): boolean {
  const next = (): Trace => trace(forward, variables, spec);
  try {
    const [first, second] = [next(), next()];
    // The first call may have filled a cache of constants.
    return !agree(first, second) && !agree(second, next());
  } catch {
    // The engines pass on an error that made-up rows raise.
    return false;
  }
}

/** Repeats the check once in each step, since a model may turn its randomness on during a run. */
export function stateGuard(forward: Forward, spec: ExampleSpec): (step: Step) => void {
  let checked: number | undefined;
  return ({ index, variables }) => {
    if (index !== checked && keepsState(forward, variables, spec)) {
      throw new Error(`The model cannot be trained privately: ${KEEPS_STATE}.`);
    }
    checked = index;
  };
}
