import type { PrivacyProfile } from '../accountant';
import { logHingeFactor } from '../numerics/renyi-conversion';
import { minimiseOverScale } from '../numerics/search';
import { type Atoms, connectDots, type Dots, logMoment } from './dots';
import type { Lattice } from './layer';
import { compose, fromAtoms, read, type Reading, repeat, type Tilted } from './tilted';

/** A step's curves, and how often it runs. */
export interface Factor {
  readonly profile: PrivacyProfile;
  readonly count: number;
  /** Whether the curves may be slow to evaluate. */
  readonly costly?: boolean;
}

/** One direction of a composition, with each step made discrete. */
export type Chain = readonly { readonly atoms: Atoms; readonly count: number }[];

export type Direction = 'remove' | 'add';

/** One chain for each direction that has to be composed. */
export function discretise(
  factors: readonly Factor[],
  directions: readonly Direction[],
  dotsOf: (curve: (epsilon: number) => number) => Dots,
): Chain[] {
  const chains = directions.map(() => [] as Chain[number][]);
  for (const { profile, count } of factors) {
    const remove = dotsOf(profile.remove);
    const add = profile.add ? dotsOf(profile.add) : remove;
    directions.forEach((direction, i) => {
      const atoms = direction === 'remove' ? connectDots(remove, add) : connectDots(add, remove);
      chains[i].push({ atoms, count });
    });
  }
  return chains;
}

/** The probability that some step's loss is infinite. */
export function infiniteMass(chain: Chain): number {
  let logFinite = 0;
  for (const { atoms, count } of chain) logFinite += count * Math.log1p(-atoms.infiniteMass);
  return -Math.expm1(logFinite);
}

/** ln of the Chernoff bound on δ(0); at ε it is smaller by tilt·ε. */
function logChernoff(chain: Chain, tilt: number): number {
  let sum = logHingeFactor(tilt);
  for (const { atoms, count } of chain) sum += count * logMoment(atoms, tilt);
  return sum;
}

/** The tilt of the best Chernoff bound at `delta`, and that bound. */
export function tiltForDelta(
  chain: Chain,
  delta: number,
  [low, high]: readonly [number, number],
): { tilt: number; epsilon: number } {
  const bound = (tilt: number): number => (logChernoff(chain, tilt) - Math.log(delta)) / tilt;
  const tilt = minimiseOverScale(bound, low, high);
  return { tilt, epsilon: Math.max(0, bound(tilt)) };
}

/** The tilt under which the slack counts least at `epsilon`. */
export function tiltForEpsilon(
  chain: Chain,
  epsilon: number,
  [low, high]: readonly [number, number],
): number {
  return minimiseOverScale((tilt) => logChernoff(chain, tilt) - tilt * epsilon, low, high);
}

/** Composes a chain as a balanced tree, holding only a logarithmic number of arrays at once. */
export function composeChain(chain: Chain, lattice: Lattice): Reading {
  if (chain.some(({ atoms }) => atoms.losses.length === 0)) {
    return { known: () => 0, unknown: () => 0 };
  }
  const tree = (start: number, end: number): Tilted => {
    if (end - start === 1) {
      return repeat(fromAtoms(chain[start].atoms, lattice), chain[start].count, lattice);
    }
    const middle = (start + end) >> 1;
    return compose(tree(start, middle), tree(middle, end), lattice);
  };
  return read(tree(0, chain.length), lattice);
}
