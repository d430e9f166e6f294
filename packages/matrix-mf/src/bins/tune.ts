import { checkNumber, checkOptions } from '@privgrad/core';
import { bltFromLogits, checkBuffers, optimizeBltLogits } from '../optimize/blt';
import { minimize, type Evaluation } from '../optimize/lbfgs';
import { optimizeCoefficients, toeplitzObjective } from '../optimize/toeplitz';
import { leastAccepted } from '../search';
import { errorOf } from '../strategy/loss';
import type { Strategy } from '../strategy/strategy';
import { mixtureOf, normsOf } from './mixture';
import { estimatorOf, fixedDraws } from './proposal';

/** The options of {@link tuneForBallsInBins}. */
export interface TuneOptions {
  /** The steps in an epoch; at most 512. */
  readonly bins: number;
  readonly epochs: number;
  readonly epsilon: number;
  readonly delta: number;
  /** Tunes a BLT with this many buffers. The default is 3. */
  readonly buffers?: number;
  /** In place of `buffers`: tunes a Toeplitz strategy with this many bands, at most 64. */
  readonly bands?: number;
  /** The fixed draws on which δ is estimated. The default is 2,048. */
  readonly samples?: number;
  /** The default is 20. */
  readonly iterations?: number;
}

/** A tuned strategy. The figures are estimates on the tuning draws, and no guarantee. */
export interface TunedStrategy {
  readonly strategy: Strategy;
  /** The root mean squared error of the prefix sums, for clip norm 1. */
  readonly estimatedError: number;
  /** The same for the unamplified optimum from which the search began. */
  readonly estimatedErrorBefore: number;
}

const STEP = 1e-5;

/**
 * log(σ(C)² × ‖A·C⁻¹‖²), where σ(C) makes the estimate meet `delta`. Its gradient is implicit,
 * ∂σ/∂C = −(∂δ/∂C) / (∂δ/∂σ), with both partial derivatives as differences on the same draws.
 */
export function amplifiedObjective(
  strategyAt: (parameters: Float64Array) => Strategy,
  { bins, epsilon, delta }: Pick<TuneOptions, 'bins' | 'epsilon' | 'delta'>,
  draws: Float64Array,
): (parameters: Float64Array) => Evaluation {
  /** σ is measured in units of the sensitivity, in which it changes little between points. */
  function at(parameters: Float64Array): { logLoss: number; excess(ratio: number): number } {
    const strategy = strategyAt(parameters);
    const mixture = mixtureOf(strategy, bins, strategy.steps);
    const [estimate, { most }] = [estimatorOf(mixture, draws), normsOf(mixture)];
    return {
      logLoss: Math.log(most * errorOf(strategy)),
      excess: (ratio) => Math.log(estimate(ratio * Math.sqrt(most))(epsilon) / delta),
    };
  }

  let guess = 1;
  return (parameters) => {
    const here = at(parameters);
    if (!(here.logLoss < 200)) return { value: Infinity, gradient: parameters };
    let ratio = leastAccepted((x) => here.excess(x) <= 0, 0.05, guess);
    let [excess, slope] = [here.excess(ratio), NaN];
    for (let round = 0; round < 8 && (round === 0 || Math.abs(excess) > 1e-6); round++) {
      slope = (here.excess(ratio * Math.exp(STEP)) - excess) / STEP;
      ratio *= Math.exp(-excess / slope);
      excess = here.excess(ratio);
    }
    if (!(Math.abs(excess) < 1e-3)) return { value: Infinity, gradient: parameters };
    guess = 1.02 * ratio;
    const gradient = parameters.map((_, i) => {
      const there = at(parameters.map((value, j) => (j === i ? value + STEP : value)));
      return (there.logLoss - here.logLoss - (2 * (there.excess(ratio) - excess)) / slope) / STEP;
    });
    return { value: here.logLoss + 2 * Math.log(ratio), gradient };
  };
}

/**
 * Tunes a strategy for its error under amplification by balls-in-bins, as in Choquette-Choo et al.,
 * "Near Exact Privacy Amplification for Matrix Mechanisms". It uses no data. The gain is realised
 * only with Monte Carlo accounting, which verifies the result on fresh samples.
 */
export function tuneForBallsInBins(options: TuneOptions): TunedStrategy {
  const known = ['bins', 'epochs', 'epsilon', 'delta', 'buffers', 'bands', 'samples', 'iterations'];
  checkOptions('tuneForBallsInBins', options, known);
  const whole = { whole: true, atLeast: 1 };
  const bins = checkNumber('bins', options.bins, { ...whole, atMost: 512 });
  const steps = bins * checkNumber('epochs', options.epochs, whole);
  checkNumber('epsilon', options.epsilon, { above: 0 });
  checkNumber('delta', options.delta, { atLeast: 1e-10, below: 1 });
  const samples = checkNumber('samples', options.samples ?? 2048, { whole: true, atLeast: 256 });
  const iterations = checkNumber('iterations', options.iterations ?? 20, whole);
  const { bands, buffers } = options;
  if (bands !== undefined) {
    if (buffers !== undefined) throw new TypeError('Give buffers or bands, not both.');
    checkNumber('bands', bands, { ...whole, atMost: 64, hint: 'A BLT scales better.' });
  }

  const participation = { kind: 'fixed-epochs', stepsPerEpoch: bins } as const;
  const unamplified = toeplitzObjective({ steps, participation });
  const start = bands
    ? Float64Array.from(optimizeCoefficients(unamplified, bands).slice(1), Math.log)
    : optimizeBltLogits(unamplified, checkBuffers(buffers ?? 3));
  const strategyAt = (x: Float64Array): Strategy =>
    bands
      ? { family: 'toeplitz', steps, coefficients: [1, ...x.map(Math.exp)] }
      : { family: 'blt', steps, ...bltFromLogits(x) };

  const objective = amplifiedObjective(strategyAt, options, fixedDraws(samples, bins));
  const errorAt = (x: Float64Array): number => Math.sqrt(Math.exp(objective(x).value) / steps);
  const estimatedErrorBefore = errorAt(start);
  if (!Number.isFinite(estimatedErrorBefore)) {
    throw new RangeError('δ could not be estimated at these settings. Raise samples or delta.');
  }
  const best = minimize(objective, start, iterations, 1e-4);
  return { strategy: strategyAt(best), estimatedError: errorAt(best), estimatedErrorBefore };
}
