import { checkNumber, checkOptions } from '@privgrad/core';
import { strategyLoss } from '../strategy/loss';
import type { OptimizedStrategy, Strategy } from '../strategy/strategy';
import { bltColumn, dot, flush, solveBlt } from '../strategy/toeplitz';
import { minimize, type Evaluation } from './lbfgs';
import {
  logLoss,
  toeplitzObjective,
  type ToeplitzObjective,
  type ToeplitzOptions,
} from './toeplitz';

/** Keeps θ below 1 and Σω below 1 in float64. */
const LOGIT_LIMIT = 30;

/** Maps free parameters, the logits of θ and then of ω, to 0 < θ < 1, ω > 0 and Σω < 1. */
export function bltFromLogits(logits: Float64Array): { theta: number[]; omega: number[] } {
  const odds = Array.from(logits, (x) =>
    Math.exp(Math.max(-LOGIT_LIMIT, Math.min(LOGIT_LIMIT, x))),
  );
  const weights = odds.splice(odds.length / 2);
  const total = weights.reduce((sum, value) => sum + value, 1);
  return { theta: odds.map((x) => x / (1 + x)), omega: weights.map((x) => x / total) };
}

/** The objective and its gradient in the logits. */
export function evaluateBlt(objective: ToeplitzObjective, logits: Float64Array): Evaluation {
  const { theta, omega } = bltFromLogits(logits);
  const steps = objective.column.length;
  const { value, direct, adjoint, solution } = logLoss(
    objective,
    bltColumn(theta, omega, steps),
    (x) => solveBlt(theta, omega, x),
  );
  const gradient = new Float64Array(logits.length);
  const byOmega = theta.map((decay, i) => {
    // A buffer's response to an impulse and to the solution, each with its derivative in θ.
    let [power, powerSlope, buffer, bufferSlope, weightSum, decaySum] = [1, 0, 0, 0, 0, 0];
    for (let t = 1; t < steps; t++) {
      bufferSlope = flush(decay * bufferSlope + buffer);
      buffer = flush(decay * buffer + solution[t - 1]);
      weightSum += direct[t] * power - adjoint[t] * buffer;
      decaySum += direct[t] * powerSlope - adjoint[t] * bufferSlope;
      powerSlope = flush(decay * powerSlope + power);
      power = flush(decay * power);
    }
    gradient[i] = omega[i] * decaySum * decay * (1 - decay);
    return weightSum;
  });
  const mean = dot(omega, byOmega);
  omega.forEach((weight, i) => (gradient[theta.length + i] = weight * (byOmega[i] - mean)));
  return { value, gradient };
}

/** The logits of the best BLT found. */
export function optimizeBltLogits(objective: ToeplitzObjective, buffers: number): Float64Array {
  // Time scales spread evenly in the logarithm, weighted so as to follow the square root's t^−½.
  const ratio = (objective.gap + 1) ** (1 / buffers);
  const scales = Array.from({ length: buffers }, (_, i) => ratio ** (i + 0.5));
  const total = scales.reduce((sum, scale) => sum + scale ** -0.5, 0);
  const start = Float64Array.from([...scales, ...scales.map((s) => s ** -0.5 / total)], Math.log);
  return minimize((logits) => evaluateBlt(objective, logits), start, 200, 1e-8);
}

/** Checks a number of buffers. */
export function checkBuffers(buffers: unknown = 4): number {
  return checkNumber('buffers', buffers, { whole: true, atLeast: 1, atMost: 16 });
}

/**
 * The best buffered linear Toeplitz strategy that a local search finds. Its noise needs `buffers`
 * copies of the model (4 by default), and the search takes time linear in the steps.
 */
export function optimalBltStrategy(
  options: ToeplitzOptions & { readonly buffers?: number },
): OptimizedStrategy {
  checkOptions('optimalBltStrategy', options, ['steps', 'buffers', 'participation', 'momentum']);
  const { steps, participation, momentum } = options;
  const logits = optimizeBltLogits(toeplitzObjective(options), checkBuffers(options.buffers));
  const strategy: Strategy = { family: 'blt', steps, ...bltFromLogits(logits) };
  return { ...strategy, loss: strategyLoss(strategy, { participation, momentum }) };
}
