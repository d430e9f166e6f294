// Clips one chunk by estimated norms, and falls back to exact norms for the rows that need them.
import type { Chunk, GradientSource, Objective, SecureRandom, Step } from '@privgrad/core';
import type { RepeatableLosses } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { withPass } from './projection';
import { rowsOf, splitByMagnitude } from './rows';
import { refuseRandom } from './check-model';

/** Everything that clipping needs at one step. */
interface Estimator {
  readonly objective: Objective;
  readonly lossesOf: RepeatableLosses;
  readonly exact: GradientSource;
  readonly step: Step;
  readonly projections: number;
  /** The step's own stream. Forks of it give every chunk the same directions. */
  readonly random: SecureRandom;
  /** The clip factor for an estimated norm. */
  factor(estimate: number): number;
}

/** The weighted sum for each variable, and each row's loss. */
interface PartialSum {
  readonly sums: readonly tf.Tensor[];
  readonly losses?: tf.Tensor;
}

/** Clips by projected norms. It gives `undefined` if some row fails or is not finite. */
function byProjection(estimator: Estimator, chunk: Chunk): PartialSum | undefined {
  const { lossesOf, step, projections, random, factor } = estimator;
  const size = step.variables.reduce((sum, variable) => sum + variable.size, 0);
  // These two throw only for what the model does on a synthetic row, so they may stay outside the
  // try.
  const pass = lossesOf(chunk, step);
  refuseRandom(lossesOf);
  let results: tf.Tensor[];
  try {
    results = withPass(pass, step.variables, ({ losses, project, sum }) => {
      const projected = Array.from({ length: projections }, (_, j) =>
        project(() => random.fork(j).gaussian([size])),
      );
      const squares = new Float64Array(chunk.rows);
      tf.concat(projected)
        .dataSync()
        .forEach((value, i) => (squares[i % chunk.rows] += value * value));
      if (!squares.every(Number.isFinite)) return [];
      const factors = Float32Array.from(squares, (total) => factor(Math.sqrt(total / projections)));
      return [losses, ...sum(tf.tensor1d(factors))];
    });
  } catch {
    // Passing this error on could reveal a row. The exact path reports errors that no row caused.
    return undefined;
  }
  if (results.length === 0) return undefined;
  const zeroIfFinite = tf.addN(results.map((tensor) => tf.sum(tf.mul(tensor, 0))));
  const [losses, ...sums] = results;
  return zeroIfFinite.dataSync()[0] === 0 ? { losses, sums } : undefined;
}

/**
 * Clips by exact norms times √(χ²ᵣ/r), which has the same distribution as an estimate from r
 * projections.
 */
function byExactNorms(estimator: Estimator, chunk: Chunk): PartialSum {
  const { exact, step, projections, random, factor } = estimator;
  const normals = random.fork('exact').normals(projections);
  const ratio = Math.hypot(...normals) / Math.sqrt(projections);
  const names = step.variables.map(({ name }) => name);
  const { sums, losses } = exact.weigh(chunk, step, {
    groups: [names],
    rules: [(norm) => factor(norm * ratio)],
  });
  return { losses, sums: names.map((name) => sums[0][name]) };
}

/**
 * The chunk's sum for each variable, and its losses.
 *
 * A row takes the exact path if it has extreme values, or makes a pass throw or turn non-finite.
 * Bisection finds those rows, so which path a row takes depends on that row alone.
 */
export function clipByEstimates(estimator: Estimator, chunk: Chunk): Required<PartialSum> {
  const { moderate, extreme } = splitByMagnitude(estimator.objective, chunk);
  const needsExactNorm = [...extreme];
  const parts: (PartialSum & { rows: number[] })[] = [];
  const attempt = (rows: number[]): void => {
    const part = byProjection(estimator, rowsOf(chunk, rows));
    if (part) parts.push({ ...part, rows });
    else if (rows.length === 1) needsExactNorm.push(rows[0]);
    else [rows.slice(0, rows.length >> 1), rows.slice(rows.length >> 1)].forEach(attempt);
  };
  if (moderate.length > 0) attempt(moderate);
  if (needsExactNorm.length > 0) {
    needsExactNorm.sort((a, b) => a - b);
    parts.push({ ...byExactNorms(estimator, rowsOf(chunk, needsExactNorm)), rows: needsExactNorm });
  }
  const losses = new Float32Array(chunk.rows);
  for (const part of parts) {
    part.losses?.dataSync().forEach((loss, i) => (losses[part.rows[i]] = loss));
  }
  return {
    losses: tf.tensor1d(losses),
    sums: estimator.step.variables.map((variable, i) =>
      tf.addN([tf.zerosLike(variable), ...parts.map(({ sums }) => sums[i])]),
    ),
  };
}
