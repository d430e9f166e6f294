import type { PrivacyProfile } from '../accountant';
import { innermost, type Pair } from '../pairs';
import { gaussianDelta } from '../numerics/gaussian-curve';
import { discreteGaussianProfile, MAX_DISCRETE_SIGMA } from './discrete';
import { mixtureProfile } from './mixture';
import { addCurve, opposedProfile, sampledProfile, swappedProfile } from './sampled';

/** Past this μ the loss exceeds every ε that is searched, and its square may overflow. */
const HOPELESS_MU = 1e6;
const NO_PRIVACY: PrivacyProfile = { remove: () => 1 };

/** Whether `profileOf` can evaluate the pair. If not, it has a Rényi bound. */
export function hasProfile(pair: Pair): boolean {
  const release = innermost(pair);
  if (release.form === 'custom') return release.definition.profile !== undefined;
  if (release.form === 'discrete-gaussian') return release.sigma <= MAX_DISCRETE_SIGMA;
  return release.form !== 'renyi';
}

/** A NaN from a plugin would compare as "small enough", so it must stop the computation. */
function checked(name: string, given: PrivacyProfile): PrivacyProfile {
  const guard = (direction: 'remove' | 'add') => (epsilon: number) => {
    const delta = given[direction]!(epsilon);
    if (typeof delta === 'number' && delta >= -1e-12) return Math.min(1, Math.max(0, delta));
    throw new RangeError(
      `The profile of "${name}" gave ${direction}(${epsilon}) = ${delta}. ` +
        'It must give a probability for every finite ε ≥ 0.',
    );
  };
  return given.add ? { remove: guard('remove'), add: guard('add') } : { remove: guard('remove') };
}

function combine(
  a: PrivacyProfile,
  b: PrivacyProfile,
  join: (x: number, y: number) => number,
): PrivacyProfile {
  const remove = (epsilon: number): number => join(a.remove(epsilon), b.remove(epsilon));
  if (!a.add && !b.add) return { remove };
  const [addA, addB] = [addCurve(a), addCurve(b)];
  return { remove, add: (epsilon) => join(addA(epsilon), addB(epsilon)) };
}

/** Both privacy curves of a pair, as functions that need no `this`. */
export function profileOf(pair: Pair): PrivacyProfile {
  switch (pair.form) {
    case 'gaussian':
      return { remove: (epsilon) => gaussianDelta(epsilon, pair.mu) };
    case 'laplace':
      return { remove: (epsilon) => Math.max(0, -Math.expm1((epsilon - pair.epsilon) / 2)) };
    case 'discrete-gaussian':
      return discreteGaussianProfile(pair.sigma, pair.shift);
    case 'mixture':
      if (pair.means.some((mean) => mean > HOPELESS_MU)) return NO_PRIVACY;
      return mixtureProfile(pair.means, pair.weights);
    case 'sampled':
      return sampledProfile(profileOf(pair.base), pair.rate);
    case 'swapped':
      return swappedProfile(profileOf(pair.base), pair.rate);
    case 'opposed':
      return pair.mu > HOPELESS_MU ? NO_PRIVACY : opposedProfile(pair.mu, pair.rate);
    case 'branch': {
      const { chance, rare, usual } = pair;
      return combine(profileOf(rare), profileOf(usual), (x, y) => chance * x + (1 - chance) * y);
    }
    case 'either':
      return combine(profileOf(pair.first), profileOf(pair.second), Math.max);
    case 'custom': {
      const { definition, parameters, adjacency } = pair;
      return checked(definition.name, definition.profile!(parameters, adjacency));
    }
    case 'renyi':
      throw new Error('A Rényi bound has no profile.');
  }
}
