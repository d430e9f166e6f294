// Weighs instantiated gradients of any magnitude. It serves the loop, and the units that the
// book-keeping pass cannot vouch for.
import type { Examples } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { rowSquares } from '../ops/fused';
import type { Forward, Pass } from '../autodiff/forward';
import { backward } from '../autodiff/backward';
import { withTape } from '../autodiff/tape';
import { type GradientFactor, instantiate } from '../autodiff/factors';
import { directForm } from './strategies';
import { type Job, type Totals, record, refuseStrays } from './job';
import { safeFactor } from './rounding';
import {
  type Rows,
  countedUnits,
  range,
  readAll,
  rowsOfUnits,
  takeExamples,
  takeUnits,
  unitMeans,
} from './units';

/** Runs a pass over some rows, and gives each variable's uses to `emit`. */
export type Differentiate = (
  data: Rows,
  emit: (variable: tf.Variable, uses: readonly GradientFactor[]) => void,
  /** Where the rows lie in their chunk. */
  rows: readonly number[],
) => Pass;

/** Differentiates all the rows at once, through the building blocks. */
export function byRecording(job: Job): Differentiate {
  return (data, emit) =>
    record(job, data, (recording) => {
      refuseStrays(recording);
      backward(recording.tape, recording.losses, { onVariable: emit });
      return recording;
    });
}

/** The gradient of the summed losses by ordinary back-propagation, through the model's own code. */
export function plainGradients(
  forward: Forward,
  variables: readonly tf.Variable[],
  examples: Examples,
): Pass & { gradients: tf.Tensor[] } {
  return tf.tidy(() =>
    withTape(
      () => forward(examples, { rules: 'essential' }),
      (tape, { losses, outputs }) => {
        const found = backward(tape, losses, { sources: variables });
        return { losses, outputs, gradients: found.map((g, i) => g ?? tf.zerosLike(variables[i])) };
      },
    ),
  );
}

function joinPasses(passes: readonly Pass[]): Pass {
  return {
    losses: tf.concat(passes.map((pass) => pass.losses)),
    outputs: passes[0].outputs.map((_, i) => tf.concat(passes.map((pass) => pass.outputs[i]))),
  };
}

/**
 * Differentiates one row at a time. A row on which the model throws gets a NaN loss, since the error
 * would reveal it. An error that `standIn`, a made-up row, raises too is passed on.
 */
export function byLoop({ forward, variables }: Job, standIn: () => Examples): Differentiate {
  return (data, emit) => {
    const passes = range(data.rows).map((row) =>
      tf.tidy(() => {
        try {
          return { ...plainGradients(forward, variables, takeExamples(data, [row])) };
        } catch {
          return { ...plainGradients(forward, variables, standIn()), losses: tf.tensor1d([NaN]) };
        }
      }),
    );
    variables.forEach((variable, i) => {
      const rows = passes.map((pass) => pass.gradients[i]);
      const gradients = tf.tidy(() => tf.concat(rows.map((row) => tf.reshape(row, [1, -1]))));
      tf.dispose(rows);
      emit(variable, [{ kind: 'direct', gradients }]);
      gradients.dispose();
    });
    return joinPasses(passes);
  };
}

/** Dividing by this lifts even the smallest subnormal to a number whose square float32 holds. */
const SMALLEST_PEAK = 2 ** -100;

/** The most numbers in the gradients of one block of rows, unless a single unit has more. */
const BLOCK = 2 ** 23;

function weighBlock(
  job: Job,
  differentiate: (emit: Parameters<Differentiate>[1]) => Pass,
  data: Rows,
  units: readonly number[],
  totals: Totals,
  weights?: Uint8Array,
): Pass {
  // Each gradient is held as peak × a tensor with entries in [-1, 1], so no square overflows.
  const parts: { name: string; unit: tf.Tensor; peaks: tf.Tensor; squares: tf.Tensor }[] = [];
  const { losses, outputs } = differentiate((variable, uses) => {
    if (uses.length === 0) return;
    const split = ([name, mapped]: [string, readonly GradientFactor[]]): (typeof parts)[number] => {
      const gradients = unitMeans(instantiate(mapped, job.shapes[name]), data);
      const peaks = tf.maximum(tf.max(tf.abs(gradients), 1), SMALLEST_PEAK);
      const unit = tf.div(gradients, tf.reshape(peaks, [-1, 1]));
      return { name, unit, peaks, squares: rowSquares(unit) };
    };
    parts.push(...tf.tidy(() => Object.entries(job.map(variable, uses)).map(split)));
  });

  const [lossValues, ...values] = readAll([losses, ...parts.flatMap((p) => [p.peaks, p.squares])]);
  const squares = job.groups.map(() => new Float64Array(data.units));
  parts.forEach(({ name }, i) => {
    const into = squares[totals.group(name)];
    values[2 * i].forEach((peak, unit) => (into[unit] += peak ** 2 * values[2 * i + 1][unit]));
  });
  const counted = countedUnits(
    data,
    lossValues,
    weights && Uint8Array.from(units, (u) => weights[u]),
  );
  const kept = range(data.units).filter(
    (unit) => counted[unit] && squares.every((group) => Number.isFinite(group[unit])),
  );
  const factors = squares.map((group, g) => {
    const lists = job.rules.map(() => new Float64Array(data.units));
    for (const unit of kept) {
      const norm = (totals.norms[g][units[unit]] = Math.sqrt(group[unit]));
      job.rules.forEach((rule, r) => (lists[r][unit] = rule(norm, g)));
    }
    return lists;
  });
  parts.forEach(({ name, unit }, i) => {
    if (kept.length === 0) return;
    const scaled = factors[totals.group(name)].map((list) =>
      Float32Array.from(list, (factor, u) => safeFactor(factor * values[2 * i][u])),
    );
    totals.add(name, () =>
      directForm(unit).sums(scaled, kept.length < data.units ? kept : undefined),
    );
  });
  return { losses, outputs };
}

/**
 * Adds the given units (one or more) to the totals, and gives the losses and outputs of their rows.
 *
 * Guarantee: each norm is that of the very float32 tensors that its factor multiplies, whatever
 * their magnitude. Padding and units with a NaN loss or a non-finite gradient are selected out.
 */
export function weighExactly(
  job: Job,
  differentiate: Differentiate,
  data: Rows & { readonly weights?: Uint8Array },
  units: readonly number[],
  totals: Totals,
): Pass {
  const sizes = [...job.variables.map((v) => v.shape), ...Object.values(job.shapes)];
  const size = sizes.reduce((total, shape) => total + tf.util.sizeFromShape([...shape]), 0) / 2;
  const members = rowsOfUnits(data);
  const passes: Pass[] = [];
  for (let next = 0; next < units.length;) {
    const block = [units[next++]];
    let rows = members[block[0]].length;
    while (next < units.length && (rows += members[units[next]].length) * size <= BLOCK) {
      block.push(units[next++]);
    }
    tf.tidy(() => {
      const chosen = block.map((unit) => members[unit]);
      const part = takeUnits(data, chosen);
      const pass = weighBlock(
        job,
        (emit) => differentiate(part, emit, chosen.flat()),
        part,
        block,
        totals,
        data.weights,
      );
      passes.push(pass);
      return [pass.losses, pass.outputs, totals.tensors()];
    });
  }
  return joinPasses(passes);
}
