import { checkNumber, checkOptions, createRandom, optionOrAlias } from '@privgrad/core';
import { toeplitzStrategy } from '../strategy/families';
import { sensitivityOf } from '../strategy/sensitivity';
import { checkStrategy, type Strategy } from '../strategy/strategy';
import { boundsOf, deltaOf, epsilonOf } from './bounds';
import { mixtureOf, type Mixture } from './mixture';
import {
  simulate,
  verify,
  type DeltaEstimate,
  type SimulationOptions,
  type Verification,
} from './monte-carlo';

/** A run under balls-in-bins sampling, with clip norm 1. Give `coefficients` or `strategy`. */
export interface BallsInBinsQuery {
  /** The first column of a Toeplitz strategy. `[1]` is independent noise. */
  readonly coefficients?: readonly number[];
  readonly strategy?: Strategy;
  /** The steps in an epoch. */
  readonly bins: number;
  readonly epochs: number;
  /**
   * The standard deviation of Z in the noise C⁻¹Z, over the clip norm. C is used as given, whereas a
   * training run scales C's longest column to norm 1. It is required.
   */
  readonly noiseMultiplier?: number;
  /** Another name for `noiseMultiplier`. */
  readonly sigma?: number;
}

/** A larger slack needs fewer samples and more noise. */
export function checkSlack(slack: unknown = 1.5): number {
  return checkNumber('slack', slack, { above: 1, atMost: 100 });
}

const OPTIONS = ['coefficients', 'strategy', 'bins', 'epochs', 'noiseMultiplier', 'sigma'];

/**
 * A run's noise multiplier is for C scaled to columns of norm at most 1. If C's are all shorter, that
 * figure is more than the deviation of Z, and taking one for the other would make ε too small.
 */
function checkScale(strategy: Strategy): void {
  const norm = sensitivityOf(strategy).value;
  if (norm >= 1 - 1e-9) return;
  throw new RangeError(
    `The strategy's longest column has norm ${norm}, so noiseMultiplier is ambiguous. Scale the ` +
      'strategy to norm 1, as a training run does, or give the standard deviation of Z as sigma.',
  );
}

function read(
  owner: string,
  query: BallsInBinsQuery,
  more: readonly string[],
  noiseRange: Parameters<typeof checkNumber>[2],
): { mixture: Mixture; sigma: number } {
  checkOptions(owner, query, [...OPTIONS, ...more]);
  const name = query.sigma === undefined ? 'noiseMultiplier' : 'sigma';
  const sigma = checkNumber(name, optionOrAlias(query, 'noiseMultiplier', 'sigma'), noiseRange);
  const bins = checkNumber('bins', query.bins, { whole: true, atLeast: 1 });
  const steps = bins * checkNumber('epochs', query.epochs, { whole: true, atLeast: 1 });
  const { coefficients, strategy: given } = query;
  if ((coefficients === undefined) === (given === undefined)) {
    throw new TypeError(`${owner} takes either coefficients or a strategy.`);
  }
  const strategy = coefficients ? toeplitzStrategy({ steps, coefficients }) : checkStrategy(given!);
  if (steps > strategy.steps) {
    throw new RangeError(
      `bins × epochs is ${steps} steps, past the strategy's horizon of ${strategy.steps}. ` +
        'Build the strategy for the whole run.',
    );
  }
  if (query.sigma === undefined) checkScale(strategy);
  return { mixture: mixtureOf(strategy, bins, steps), sigma };
}

/** An upper bound on ε under add/remove adjacency: the best of the deterministic bounds. */
export function ballsInBinsEpsilon(query: BallsInBinsQuery & { readonly delta: number }): number {
  const { mixture, sigma } = read('ballsInBinsEpsilon', query, ['delta'], { atLeast: 0 });
  const delta = checkNumber('delta', query.delta, { above: 0, below: 1 });
  const bounds = boundsOf(mixture)(sigma, delta / 2);
  return epsilonOf((epsilon) => deltaOf(bounds, epsilon), delta);
}

/** Estimates δ by simulation, for research. It is no guarantee: see {@link verifyBallsInBins}. */
export async function estimateBallsInBinsDelta(
  query: BallsInBinsQuery &
    SimulationOptions & {
      readonly epsilon: number;
      readonly samples: number;
      readonly seed?: number | string;
    },
): Promise<DeltaEstimate> {
  const more = ['epsilon', 'samples', 'seed', 'signal', 'onProgress'];
  const { mixture, sigma } = read('estimateBallsInBinsDelta', query, more, { above: 1e-6 });
  return simulate(
    mixture,
    sigma,
    checkNumber('epsilon', query.epsilon, { atLeast: 0 }),
    checkNumber('samples', query.samples, { whole: true, atLeast: 1 }),
    createRandom(query.seed),
    query,
  );
}

/**
 * Tests an (ε, δ) claim by simulation on fresh samples, in both directions, and rejects if it fails.
 *
 * Guarantee: "verify once, then run or abort" is (ε, δ)-private under add/remove adjacency, on
 * average over the verifier's coins. Each further attempt adds twice `failureProbability` to δ.
 */
export async function verifyBallsInBins(
  query: BallsInBinsQuery &
    SimulationOptions & {
      readonly epsilon: number;
      readonly delta: number;
      /** The estimates must be at most `delta` / `slack`. The default is 1.5. */
      readonly slack?: number;
      /** The default is the fewest that the proof allows. */
      readonly samples?: number;
    },
): Promise<Verification> {
  const more = ['epsilon', 'delta', 'slack', 'samples', 'signal', 'onProgress'];
  const { mixture, sigma } = read('verifyBallsInBins', query, more, { above: 1e-6 });
  const { samples } = query;
  const claim = {
    sigma,
    epsilon: checkNumber('epsilon', query.epsilon, { atLeast: 0 }),
    delta: checkNumber('delta', query.delta, { above: 0, below: 1 }),
    slack: checkSlack(query.slack),
    samples: samples === undefined ? samples : checkNumber('samples', samples, { whole: true }),
  };
  return verify(mixture, claim, query);
}
