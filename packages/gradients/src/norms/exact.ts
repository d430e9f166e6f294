// Norms and weighted sums from instantiated gradients, which are right at any magnitude. This
// serves the one-example loop, and the units for which the book-keeping engine has no reliable
// norm.
import * as tf from '@tensorflow/tfjs';
import type { OnVariable } from '../autodiff/backward';
import { type GradientFactor, instantiate } from '../autodiff/factors';
import { readAll } from '../autodiff/read-back';
import { type ForwardResult, concatResults } from '../model/forward';
import { rowSquares } from '../ops/fused';
import { safeClipFactor } from './rounding';
import { storedGradientStrategy } from './strategies';
import type { SumAccumulator, SumTask } from './task';
import {
  type PaddedRows,
  type Rows,
  range,
  rowsOfUnits,
  takeUnits,
  unitMeans,
  validUnits,
} from './units';

/** Runs a forward and a backward pass, and hands each variable's gradients to `onVariable`. */
export type Differentiate = (
  data: Rows,
  onVariable: OnVariable,
  /** The index that each row of `data` has in the whole chunk. */
  chunkRows: readonly number[],
) => ForwardResult;

/** One tensor's gradients, each held as peak × normalised, so that no square can overflow. */
type Rescaled = {
  readonly name: string;
  /** Of shape [units, size], with entries in [−1, 1]. */
  readonly normalised: tf.Tensor;
  /** Each unit's largest absolute entry, or `SMALLEST_PEAK` if that is larger. */
  readonly peaks: tf.Tensor;
  /** The squared norm of each row of `normalised`. */
  readonly squares: tf.Tensor;
};

/** Dividing by this lifts even the smallest subnormal to a number whose square float32 holds. */
const SMALLEST_PEAK = 2 ** -100;

/** The most gradient entries that are instantiated at a time, unless a single unit has more. */
const SLICE_ENTRIES = 2 ** 23;

function rescale(name: string, gradients: tf.Tensor): Rescaled {
  const peaks = tf.maximum(tf.max(tf.abs(gradients), 1), SMALLEST_PEAK);
  const normalised = tf.div(gradients, tf.reshape(peaks, [-1, 1]));
  return { name, normalised, peaks, squares: rowSquares(normalised) };
}

/**
 * Adds one slice of a chunk to the accumulator. `data` holds the slice alone, `chunkUnits` has the
 * index in the chunk of each of its units, and `chunkWeights` marks the padding of the whole chunk.
 */
function sumSlice(
  task: SumTask,
  differentiate: (onVariable: OnVariable) => ForwardResult,
  data: Rows,
  chunkUnits: readonly number[],
  accumulator: SumAccumulator,
  chunkWeights?: Uint8Array,
): ForwardResult {
  const tensors: Rescaled[] = [];
  const { losses, outputs } = differentiate((variable, factors) => {
    if (factors.length === 0) return;
    const rescaleMapped = ([name, mapped]: [string, readonly GradientFactor[]]): Rescaled =>
      rescale(name, unitMeans(instantiate(mapped, task.shapes[name]), data));
    tensors.push(...tf.tidy(() => Object.entries(task.map(variable, factors)).map(rescaleMapped)));
  });

  // Each unit's squared norm for each group, in float64.
  const [lossValues, ...values] = readAll([
    losses,
    ...tensors.flatMap(({ peaks, squares }) => [peaks, squares]),
  ]);
  const groupSquares = task.groups.map(() => new Float64Array(data.units));
  tensors.forEach(({ name }, i) => {
    const [peaks, squares] = [values[2 * i], values[2 * i + 1]];
    const into = groupSquares[accumulator.groupOf(name)];
    peaks.forEach((peak, unit) => (into[unit] += peak ** 2 * squares[unit]));
  });

  const weights = chunkWeights && Uint8Array.from(chunkUnits, (unit) => chunkWeights[unit]);
  const valid = validUnits(data, lossValues, weights);
  const included = range(data.units).filter(
    (unit) => valid[unit] && groupSquares.every((squares) => Number.isFinite(squares[unit])),
  );
  // By group, then by rule, then by unit.
  const clipFactors = groupSquares.map((squares, group) => {
    const byRule = task.rules.map(() => new Float64Array(data.units));
    for (const unit of included) {
      const norm = Math.sqrt(squares[unit]);
      accumulator.norms[group][chunkUnits[unit]] = norm;
      task.rules.forEach((rule, r) => (byRule[r][unit] = rule(norm, group)));
    }
    return byRule;
  });

  tensors.forEach(({ name, normalised }, i) => {
    if (included.length === 0) return;
    // The peak goes back in with the clip factor, in float64.
    const peaks = values[2 * i];
    const scaled = clipFactors[accumulator.groupOf(name)].map((list) =>
      Float32Array.from(list, (clipFactor, unit) => safeClipFactor(clipFactor * peaks[unit])),
    );
    const selection = included.length < data.units ? included : undefined;
    accumulator.add(name, () => storedGradientStrategy(normalised).weightedSums(scaled, selection));
  });
  return { losses, outputs };
}

/**
 * Adds the given units (one or more) to the accumulator, a slice at a time so as to limit memory.
 * It gives the losses and outputs of their rows.
 *
 * Guarantee: each norm is computed from the same float32 tensors that its clip factor multiplies,
 * whatever their magnitude. Padding, and any unit with a NaN loss or a non-finite gradient, is left
 * out of the sums. If `differentiate` treats each row alone, no unit affects another's
 * contribution.
 */
export function sumExactly(
  task: SumTask,
  differentiate: Differentiate,
  data: PaddedRows,
  units: readonly number[],
  accumulator: SumAccumulator,
): ForwardResult {
  // The mean of a gradient's size before and after the map.
  const shapes = [...task.variables.map((v) => v.shape), ...Object.values(task.shapes)];
  const rowSize = shapes.reduce((total, shape) => total + tf.util.sizeFromShape([...shape]), 0) / 2;
  const unitRows = rowsOfUnits(data);
  const results: ForwardResult[] = [];
  for (let next = 0; next < units.length;) {
    const sliceUnits = [units[next++]];
    let rows = unitRows[sliceUnits[0]].length;
    while (next < units.length) {
      rows += unitRows[units[next]].length;
      if (rows * rowSize > SLICE_ENTRIES) break;
      sliceUnits.push(units[next++]);
    }
    tf.tidy(() => {
      const sliceRows = sliceUnits.map((unit) => unitRows[unit]);
      const slice = takeUnits(data, sliceRows);
      const result = sumSlice(
        task,
        (onVariable) => differentiate(slice, onVariable, sliceRows.flat()),
        slice,
        sliceUnits,
        accumulator,
        data.weights,
      );
      results.push(result);
      return [result.losses, result.outputs, accumulator.tensors()];
    });
  }
  return concatResults(results);
}
