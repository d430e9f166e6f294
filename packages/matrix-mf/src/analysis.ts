import type { Mechanism, PrivacyEvent } from '@privgrad/accounting';
import type { Analysis, SamplingLaw } from '@privgrad/core';
import { ballsInBinsDefinition, binsEvent } from './bins/event';
import { checkForBins, MAX_BINS } from './bins/mixture';
import { createCache, lazy } from './cache';
import { lawOf, type NoisePlan } from './noise/stage';
import { sensitivityOf, type Participation } from './strategy/sensitivity';
import { bandsOf, describeStrategy, isIndependent } from './strategy/strategy';

/** Why no proof covers a plan's noise under a sampling law; `undefined` if one does. */
export function refusalOf(plan: NoisePlan, law: SamplingLaw): string | undefined {
  const { strategy, restarts } = plan;
  if (isIndependent(strategy)) return undefined;
  const [bands, name] = [bandsOf(strategy), describeStrategy(strategy)];
  if (restarts) {
    const aligned = law.kind === 'epochs' && law.stepsPerEpoch === strategy.steps;
    return aligned ? undefined : 'Noise that restarts needs epochs of the same length.';
  }
  switch (law.kind) {
    case 'epochs':
      return undefined;
    case 'balls-in-bins':
      try {
        checkForBins(strategy);
        return undefined;
      } catch (error) {
        return (error as Error).message;
      }
    case 'poisson':
    case 'cyclic-poisson': {
      const groups = law.kind === 'poisson' ? 1 : law.groups;
      if (bands <= groups) return undefined;
      return (
        `Under ${law.kind} sampling an example can return after ${groups} step(s), but ${name} ` +
        `ties up to ${bands} steps together. Leave the sampler to fitPrivate, or use ` +
        'cyclicPoisson with as many groups as bands, ballsInBins or shuffle({ once: true }).'
      );
    }
    default:
      return (
        `No analysis covers ${name} under ${law.kind === 'custom' ? law.name : law.kind} ` +
        'sampling, which does not limit how often an example takes part. Use cyclicPoisson, ' +
        'ballsInBins or shuffle, or keep the noise independent.'
      );
  }
}

/** The mechanism of the first `steps` steps at one noise multiplier. */
type MechanismOf = (noiseMultiplier: number, steps: number) => Mechanism;

/**
 * The proofs for a plan that {@link refusalOf} accepts; `undefined` where the core's own apply.
 *
 * Guarantee: the noise multiplier is relative to C's longest column, and one unit adds at most the
 * declared bound to each step in which it takes part. Adaptive gradients are covered by Theorem 2.1
 * of Denisov et al. A prefix is rounded up to whole epochs, since stopping early is post-processing.
 */
export function proofOf(
  plan: NoisePlan,
  law: SamplingLaw,
  horizon: number,
  delta: number,
): MechanismOf | undefined {
  const { strategy, restarts } = plan;
  if (refusalOf(plan, law) !== undefined || (!restarts && horizon > strategy.steps)) return;
  const roundUp = (steps: number, epoch: number): number =>
    Math.min(horizon, Math.ceil(steps / epoch) * epoch);
  const gaussian = (noiseMultiplier: number): PrivacyEvent => ({
    kind: 'gaussian',
    noiseMultiplier,
  });

  if (law.kind === 'balls-in-bins' && law.bins <= MAX_BINS) {
    const run = { strategy, bins: law.bins, horizon, failure: delta / 2 };
    return (noiseMultiplier, steps) => ({
      adjacency: 'add-remove',
      event: binsEvent({ ...run, steps: roundUp(steps, law.bins), noiseMultiplier }),
    });
  }
  if (isIndependent(strategy)) return undefined;

  if (law.kind === 'poisson' || law.kind === 'cyclic-poisson') {
    // A group's columns of C share no row, so for one unit each cycle is one step of DP-SGD. See
    // section 1.2 of Choquette-Choo et al., "Near Exact Privacy Amplification for Matrix Mechanisms".
    const groups = law.kind === 'poisson' ? 1 : law.groups;
    return (noiseMultiplier, steps) => ({
      adjacency: 'add-remove',
      event: {
        kind: 'repeated',
        count: Math.ceil(steps / groups),
        event: { kind: 'poisson', samplingRate: law.rate, event: gaussian(noiseMultiplier) },
      },
    });
  }
  if (law.kind !== 'epochs' && law.kind !== 'balls-in-bins') return undefined;

  const stepsPerEpoch = law.kind === 'epochs' ? law.stepsPerEpoch : law.bins;
  const columnNorm = lazy(() => sensitivityOf(strategy).value);
  const known = createCache<number>(64);
  const sensitivity = (steps: number): number =>
    known(`${steps}`, () => {
      const times = Math.ceil(steps / stepsPerEpoch);
      if (restarts) return Math.sqrt(times);
      // A new order can put a unit last in one epoch and first in the next.
      const participation: Participation =
        law.kind === 'epochs' && !law.sameOrder
          ? { kind: 'min-separation', separation: 1, times }
          : { kind: 'fixed-epochs', stepsPerEpoch };
      return sensitivityOf(strategy, participation, steps).value / columnNorm();
    });
  return (noiseMultiplier, steps) => {
    const bound = Math.min(sensitivity(roundUp(steps, stepsPerEpoch)), sensitivity(horizon));
    // Removing a row from a list would shift the rows after it into other steps, hence zero-out.
    const adjacency = law.kind === 'epochs' ? 'zero-out' : 'add-remove';
    return { adjacency, event: gaussian(noiseMultiplier / bound) };
  };
}

/** Accepts this plan's noise with bounds that always hold and one noise multiplier throughout. */
export function analysisOf(plan: NoisePlan, delta: number): Analysis {
  const law = lawOf(plan);
  const text = lazy(() => JSON.stringify(law));
  const proofs = createCache<MechanismOf | undefined>(4);
  return {
    definitions: [ballsInBinsDefinition],
    analyse({ sampling, bound, noise, horizon, segments }) {
      const [{ noiseMultiplier }] = segments;
      const steps = segments.reduce((sum, segment) => sum + segment.steps, 0);
      const covered =
        bound.kind === 'certain' &&
        (noise === law || JSON.stringify(noise) === text()) &&
        segments.every((segment) => segment.noiseMultiplier === noiseMultiplier) &&
        steps <= horizon;
      if (!covered) return undefined;
      const key = JSON.stringify([sampling, horizon]);
      return proofs(key, () => proofOf(plan, sampling, horizon, delta))?.(noiseMultiplier, steps);
    },
  };
}
