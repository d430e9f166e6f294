// Detects state that a model carries from one call to the next, such as a seed that counts up or a
// running maximum. Even the one-example loop is unsafe then: an added example changes the state
// that every later example sees, and so changes their gradients too.
//
// The test runs one synthetic row repeatedly, with the same random stream, and compares the
// results.
import { type ExampleSpec, type Step, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { drewBatchUnsafe, withStream } from '../autodiff/draws';
import { readAll } from '../autodiff/read-back';
import { plainGradients } from '../model/differentiate';
import type { Forward } from '../model/forward';
import { rowSquares } from '../ops/fused';
import { watchUploads } from '../tfjs/uploads';
import { refusalError } from './findings';
import { SAFE_RANGE, scaleRows, syntheticRows } from './synthetic-rows';

export const KEEPS_STATE =
  'it gives the same example a different result from call to call, as with a seed that counts up, ' +
  'a random generator of its own or a running statistic. Use blocks.dropout, or random operations ' +
  'without a seed, and fix any statistic in advance';

/**
 * The relative difference allowed between two calls, since a GPU may add in another order each
 * time.
 */
const TOLERANCE = 1e-4;

/** Enough calls that even a draw of a single bit is very unlikely to come out the same in all. */
const MANY_CALLS = 64;

/** Multipliers that make a row extreme enough to move a running maximum, minimum or mean. */
const OUTLIERS = [1e6, -1e6];

/** The random draws of a synthetic row's forward and backward pass. */
interface DrawSummary {
  /** Whether it drew from the stream. */
  readonly random: boolean;
  /** Whether it drew in a way that is safe for a single row only. */
  readonly batchUnsafe: boolean;
}

/** Everything that is compared between two calls. */
interface Trace extends DrawSummary {
  /**
   * The values that the pass turned into tensors. They show a changing mask even where the results
   * do not, as in a residual branch that is initialised to zero.
   */
  readonly uploads: readonly tf.TypedArray[];
  /** The loss, and then each gradient's squared norm. */
  readonly results: readonly number[];
}

/** Runs one forward and backward pass, always on the same row and with the same stream. */
function traceCall(forward: Forward, variables: readonly tf.Variable[], spec: ExampleSpec): Trace {
  const [uploads, results]: [tf.TypedArray[], number[]] = [[], []];
  let [random, batchUnsafe] = [false, false];
  tf.tidy(() => {
    const row = syntheticRows(spec, [0], SAFE_RANGE);
    const { losses, gradients } = watchUploads(
      (values) => uploads.push(values.slice()),
      () =>
        withStream(
          () => ((random = true), createRandom(1)),
          () => {
            const result = plainGradients(forward, variables, row);
            batchUnsafe = drewBatchUnsafe();
            return result;
          },
        ),
    );
    const squares = gradients.map((gradient) => rowSquares(tf.reshape(gradient, [1, -1])));
    results.push(...readAll([losses, ...squares]).map(([value]) => value));
  });
  return { uploads, results, random, batchUnsafe };
}

function agree(a: Trace, b: Trace): boolean {
  // A gradient that should be zero is pure rounding error, so allow a share of the largest
  // gradient.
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

/**
 * The trace on which many calls agree, or `undefined` if two or more differ from it. One exception
 * is allowed, since a model may make extra tensors now and then, for example to log something.
 */
function consensusOf(nextTrace: () => Trace): Trace | undefined {
  const [first, second, third] = [nextTrace(), nextTrace(), nextTrace()];
  const consensus = agree(first, second) ? first : third;
  let exceptions = [first, second, third].filter((trace) => !agree(consensus, trace)).length;
  for (let call = 3; call < MANY_CALLS && exceptions < 2; call++) {
    exceptions += Number(!agree(consensus, nextTrace()));
  }
  return exceptions < 2 ? consensus : undefined;
}

/** Runs the model on extreme rows. A running statistic that they move shows in the next trace. */
function runOutliers(forward: Forward, spec: ExampleSpec): void {
  for (const multiplier of OUTLIERS) {
    const run = (): void => {
      const row = scaleRows(syntheticRows(spec, [1], SAFE_RANGE), [multiplier]);
      forward(row, { rules: 'essential' });
    };
    try {
      withStream(
        () => createRandom(1),
        () => tf.tidy(run),
      );
    } catch {
      // The model is free to reject such a row.
    }
  }
}

/**
 * What the model draws if it seems to be stateless, and `undefined` if it keeps state.
 *
 * Two calls that agree are usually enough. A model with batch-unsafe draws gets many calls, since
 * two could agree by chance, unless `drawsTested` says that it has already had them.
 */
function drawsIfStateless(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
  drawsTested: boolean,
): DrawSummary | undefined {
  const nextTrace = (): Trace => traceCall(forward, variables, spec);
  try {
    const [first, second] = [nextTrace(), nextTrace()];
    // Two calls that differ prove nothing either: the first may have filled a cache of constants.
    const twoSuffice = agree(first, second) && (drawsTested || !second.batchUnsafe);
    const consensus = twoSuffice ? second : consensusOf(nextTrace);
    if (!consensus) return undefined;
    runOutliers(forward, spec);
    return agree(consensus, nextTrace()) || agree(consensus, nextTrace()) ? consensus : undefined;
  } catch {
    // An error on synthetic rows is no sign of state. The engines report it if they meet it.
    return { random: false, batchUnsafe: false };
  }
}

/** Whether the model gives one synthetic row different results from call to call. */
export function keepsState(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
): boolean {
  return !drawsIfStateless(forward, variables, spec, false);
}

/**
 * Gives a function that repeats the test, at most once in each step, since a model may turn its
 * randomness on during a run. That function throws if the model keeps state.
 */
export function createStateGuard(forward: Forward, spec: ExampleSpec): (step: Step) => DrawSummary {
  let last: { index: number; draws: DrawSummary } | undefined;
  return ({ index, variables }) => {
    if (index === last?.index) return last.draws;
    const draws = drawsIfStateless(forward, variables, spec, last?.draws.batchUnsafe ?? false);
    if (!draws) throw refusalError({ reason: KEEPS_STATE });
    last = { index, draws };
    return draws;
  };
}
