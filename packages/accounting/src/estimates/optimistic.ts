import type { EventDefinition } from '../accountant';
import { indexDefinitions } from '../pairs';
import type { Mechanism } from '../events';
import { analyse } from '../analyse';
import { factorsOf } from '../pld/factors';
import { optimisticComposedEpsilon } from '../pld/optimistic';
import { totalSteps } from '../pld/plan';
import { hasProfile } from '../profiles/profile';
import { isNoiseless, termsOf } from '../terms';
import { checkDelta, Refusal } from '../validate';
import type { Estimate } from './estimate';

const MAX_STEPS = 1e9;
const MAX_DISTINCT_STEPS = 2000;

/**
 * The optimistic twin of `pldAccountant`: the same analysis with every rounding toward less loss.
 * The gap between the two bounds the numerical error. It is no guarantee, and it does not show how
 * loose the analysis itself may be. A custom profile must be exact for this to be a lower bound.
 */
export function optimisticEstimate(
  mechanism: Mechanism,
  delta: number,
  options: { readonly definitions?: readonly EventDefinition[] } = {},
): Estimate {
  checkDelta(delta);
  const terms = termsOf(mechanism);
  const analysed = analyse(terms, mechanism.adjacency, indexDefinitions(options.definitions));
  if (!analysed.every(({ pair }) => hasProfile(pair))) {
    throw new Refusal(
      'A part of the mechanism has only a Rényi bound, which gives no lower bound.',
    );
  }
  const label = { kind: 'lower-bound', method: 'optimistic pld' } as const;
  if (terms.some(isNoiseless)) return { ...label, estimatedEpsilon: Infinity };
  const factors = factorsOf(analysed);
  if (factors.length > MAX_DISTINCT_STEPS || totalSteps(factors) > MAX_STEPS) {
    throw new Refusal('The optimistic estimate takes at most 1e9 steps, of which 2,000 distinct.');
  }
  return { ...label, estimatedEpsilon: optimisticComposedEpsilon(factors, delta) };
}
