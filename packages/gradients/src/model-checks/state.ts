// Looks for anything that a model keeps from one call to the next, such as a seed that counts up.
// Even the loop is unsafe then: one more example moves the state of every later one.
import { type ExampleSpec, type Step, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { plainGradients } from '../norms/exact';
import { readAll } from '../norms/units';
import { rowSquares } from '../ops/fused';
import { drewUnfitly, withDraws } from '../autodiff/draws';
import type { Forward } from '../autodiff/forward';
import { CAUTIOUS, syntheticRows, scaleRows } from './synthetic-rows';
import { watchUploads } from '../tfjs/uploads';

export const KEEPS_STATE =
  'it gives the same example a different result from call to call, as with a seed that counts up, ' +
  'a random generator of its own or a running statistic. Use blocks.dropout, or random operations ' +
  'without a seed, and fix any statistic in advance';

/** A GPU may add in another order each time. */
const TOLERANCE = 1e-4;

/** Enough calls that a draw of one bit will hardly come out the same in all. */
const MANY_CALLS = 64;
/** They move a running maximum, minimum or mean. */
const OUTLIERS = [1e6, -1e6];

/** What a made-up row's pass drew, forward or backward. */
export interface Drawn {
  /** Something from the stream. */
  readonly random: boolean;
  /** Something that is safe for one row only. */
  readonly unfit: boolean;
}

interface Trace extends Drawn {
  readonly uploads: readonly tf.TypedArray[];
  /** The loss, and each gradient's squared norm. */
  readonly results: readonly number[];
}

/** One made-up row's pass, always under the same draws. */
function trace(forward: Forward, variables: readonly tf.Variable[], spec: ExampleSpec): Trace {
  const [uploads, results]: [tf.TypedArray[], number[]] = [[], []];
  let [random, unfit] = [false, false];
  tf.tidy(() => {
    const row = syntheticRows(spec, [0], CAUTIOUS);
    // A branch that starts at zero hides its mask from the loss, but not from these.
    const { losses, gradients } = watchUploads(
      (values) => uploads.push(values.slice()),
      () =>
        withDraws(
          () => ((random = true), createRandom(1)),
          () => {
            const pass = plainGradients(forward, variables, row);
            unfit = drewUnfitly();
            return pass;
          },
        ),
    );
    const squares = gradients.map((gradient) => rowSquares(tf.reshape(gradient, [1, -1])));
    results.push(...readAll([losses, ...squares]).map(([value]) => value));
  });
  return { uploads, results, random, unfit };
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

/** What many calls give, unless two differ from it. One may: the model may log now and then. */
function usualOf(next: () => Trace): Trace | undefined {
  const [first, second, third] = [next(), next(), next()];
  const usual = agree(first, second) ? first : third;
  let odd = [first, second, third].filter((each) => !agree(usual, each)).length;
  for (let call = 3; call < MANY_CALLS && odd < 2; call++) odd += Number(!agree(usual, next()));
  return odd < 2 ? usual : undefined;
}

function showOutliers(forward: Forward, spec: ExampleSpec): void {
  for (const factor of OUTLIERS) {
    const pass = (): void =>
      void forward(scaleRows(syntheticRows(spec, [1], CAUTIOUS), [factor]), { rules: 'essential' });
    try {
      withDraws(
        () => createRandom(1),
        () => tf.tidy(pass),
      );
    } catch {
      // The model may reject such a row.
    }
  }
}

/** `undefined` if the model keeps something. A `vetted` one is spared many calls while two agree. */
function examine(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
  vetted: boolean,
): Drawn | undefined {
  const next = (): Trace => trace(forward, variables, spec);
  try {
    const [first, second] = [next(), next()];
    // A difference may be no more than the first call filling a cache of constants.
    const usual = agree(first, second) && (vetted || !second.unfit) ? second : usualOf(next);
    if (!usual) return undefined;
    showOutliers(forward, spec);
    return agree(usual, next()) || agree(usual, next()) ? usual : undefined;
  } catch {
    // The engines pass on an error that made-up rows raise.
    return { random: false, unfit: false };
  }
}

/** Whether the same made-up row, under the same draws, is treated differently from call to call. */
export function keepsState(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
): boolean {
  return !examine(forward, variables, spec, false);
}

/** Repeats the check once in each step, since a model may turn its randomness on during a run. */
export function stateGuard(forward: Forward, spec: ExampleSpec): (step: Step) => Drawn {
  let last: { index: number; drawn: Drawn } | undefined;
  return ({ index, variables }) => {
    if (index === last?.index) return last.drawn;
    const drawn = examine(forward, variables, spec, last?.drawn.unfit ?? false);
    if (!drawn) throw new Error(`The model cannot be trained privately: ${KEEPS_STATE}.`);
    last = { index, drawn };
    return drawn;
  };
}
