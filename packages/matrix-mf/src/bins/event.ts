import type { CustomEvent, EventDefinition, Json } from '@privgrad/accounting';
import { checkNumber } from '@privgrad/core';
import { createCache } from '../cache';
import { sensitivityOf } from '../strategy/sensitivity';
import { checkStrategy, type Strategy } from '../strategy/strategy';
import { boundsOf, type Bounds } from './bounds';
import { mixtureOf, type Mixture } from './mixture';

const NAME = 'balls-in-bins';
const VERSION = 1;

/** The first `steps` steps of a run with noise C⁻¹Z, where C's longest column is scaled to 1. */
export type BinsRun = {
  readonly strategy: Strategy;
  readonly bins: number;
  readonly steps: number;
  /** The steps that were planned. A bound on them also bounds the first `steps`. */
  readonly horizon: number;
  readonly noiseMultiplier: number;
  /** The part of δ that conditional composition may spend. It affects only tightness. */
  readonly failure: number;
};

/** The run as an event for a ledger. */
export function binsEvent(run: BinsRun): CustomEvent {
  return { kind: 'custom', name: NAME, parameters: { version: VERSION, ...run } };
}

/** The run that an event describes, if it is one of ours. */
export function binsRunOf({ name, parameters }: Omit<CustomEvent, 'kind'>): BinsRun | undefined {
  if (name !== NAME) return undefined;
  const run = parameters as BinsRun & { readonly version: Json };
  if (run?.version !== VERSION) {
    throw new RangeError(`This ${NAME} event is not version 1. Upgrade @privgrad/matrix-mf.`);
  }
  checkNumber('bins', run.bins, { whole: true, atLeast: 1 });
  checkNumber('horizon', run.horizon, { whole: true, atMost: run.strategy?.steps });
  checkNumber('steps', run.steps, { whole: true, atLeast: 1, atMost: run.horizon });
  checkNumber('noiseMultiplier', run.noiseMultiplier, { atLeast: 0 });
  checkNumber('failure', run.failure, { atLeast: 0, atMost: 0.5 });
  return run;
}

/** What a run's bounds share over all noise multipliers. */
interface Geometry {
  readonly mixture: Mixture;
  /** σ, for the strategy as given, is the noise multiplier times this. */
  readonly columnNorm: number;
  boundsAt(noiseMultiplier: number, failure?: number): Bounds;
}

const geometries = createCache<Geometry>(4);

/** The geometry of a run's first `steps` steps. */
export function geometryOf({ strategy: given, bins }: BinsRun, steps: number): Geometry {
  return geometries(JSON.stringify([given, bins, steps]), () => {
    const strategy = checkStrategy(given);
    const mixture = mixtureOf(strategy, bins, steps);
    const columnNorm = sensitivityOf(strategy).value;
    const [make, recent] = [boundsOf(mixture), createCache<Bounds>(32)];
    return {
      mixture,
      columnNorm,
      boundsAt: (multiplier, failure) =>
        recent(`${multiplier} ${failure}`, () => make(multiplier * columnNorm, failure)),
    };
  });
}

function boundsFor(parameters: Json): Bounds {
  const run = binsRunOf({ name: NAME, parameters })!;
  const whole = geometryOf(run, run.horizon).boundsAt(run.noiseMultiplier, run.failure);
  if (run.steps === run.horizon) return whole;
  const part = geometryOf(run, run.steps).boundsAt(run.noiseMultiplier);
  return {
    remove: (epsilon) => Math.min(whole.remove(epsilon), part.remove(epsilon)),
    add: (epsilon) => Math.min(whole.add(epsilon), part.add(epsilon)),
    renyi: (order) => Math.min(whole.renyi(order), part.renyi(order)),
  };
}

/**
 * Teaches an accountant the `balls-in-bins` event, as in
 * `pldAccountant({ definitions: [ballsInBinsDefinition] })`, to read a saved ledger.
 *
 * Guarantee: each unit picks one bin uniformly, independently and in secret, and adds a vector of
 * norm at most 1, chosen adaptively, to each of that bin's steps. A zeroed unit is an absent one.
 */
export const ballsInBinsDefinition: EventDefinition = {
  name: NAME,
  adjacencies: ['add-remove', 'zero-out'],
  profile: boundsFor,
  renyi: (parameters, order) => boundsFor(parameters).renyi(order),
};
