import type { Accountant, EventDefinition } from '../accountant';
import { analyse, customLacking } from '../analyse';
import { indexDefinitions } from '../pairs';
import { defineAccountant } from '../define-accountant';
import { hasProfile } from '../profiles/profile';
import { renyiBounds } from '../renyi/accountant';
import { Refusal } from '../validate';
import { factorsOf, groupSchedule } from './factors';
import { composedCurve } from './curve';
import { composedDelta } from './delta';
import { composedEpsilon } from './epsilon';

const MAX_STEPS = 1e9;
const MAX_DISTINCT_STEPS = 20_000;
/** Past this many steps the grid can reach its size limit, and a Rényi bound may be the lower. */
const COMPARE_ABOVE = 2e6;

/** Options of {@link pldAccountant}. */
export interface PldOptions {
  /** The custom events that the accountant should know. */
  readonly definitions?: readonly EventDefinition[];
  /**
   * Bounds one direction alone: `remove` is the output with the unit against the output without.
   * That is half of a guarantee, for analyses whose two directions need different events; the
   * caller must take the worse of both.
   */
  readonly onlyDirection?: 'remove' | 'add';
}

/**
 * The default accountant. It composes privacy loss distributions on an automatic grid.
 *
 * Guarantee: an upper bound under the mechanism's adjacency, over both directions, provided that
 * the list of events was fixed before any output was seen. Cut tails and round-off are charged to
 * δ. A mechanism with a part that has only a Rényi bound is accounted by Rényi divergence.
 */
export function pldAccountant(options: PldOptions = {}): Accountant {
  const known = indexDefinitions(options.definitions);
  const only = options.onlyDirection;
  if (only !== undefined && only !== 'remove' && only !== 'add') {
    throw new RangeError(`onlyDirection must be "remove" or "add", not ${String(only)}.`);
  }
  return defineAccountant(only ? `pld (${only} direction only)` : 'pld', (terms, adjacency) => {
    const analysed = analyse(groupSchedule(terms), adjacency, known);
    const steps = analysed.reduce((sum, { count }) => sum + count, 0);
    const profileOnly = customLacking(analysed, 'renyi');
    const tooLong = steps > MAX_STEPS || analysed.length > MAX_DISTINCT_STEPS;
    if (tooLong || !analysed.every(({ pair }) => hasProfile(pair))) {
      if (profileOnly === undefined) return renyiBounds(analyse(terms, adjacency, known));
      throw new Refusal(
        tooLong
          ? `"${profileOnly}" can be composed over at most 1e9 steps, of which 20,000 are distinct. ` +
              'Use fewer steps, or let more of them share their settings.'
          : `"${profileOnly}" has no Rényi bound, and another part of the mechanism has nothing ` +
              'else, so they cannot be composed. Replace one of them, or give each its own budget.',
      );
    }
    const renyi = profileOnly === undefined ? renyiBounds(analysed) : undefined;
    return {
      epsilon(delta) {
        const epsilon = composedEpsilon(factorsOf(analysed), delta, only);
        const compare = renyi && (steps > COMPARE_ABOVE || epsilon === Infinity);
        return compare ? Math.min(epsilon, renyi.epsilon(delta)) : epsilon;
      },
      delta(epsilon) {
        const delta = composedDelta(factorsOf(analysed), epsilon, only);
        return renyi && steps > COMPARE_ABOVE ? Math.min(delta, renyi.delta(epsilon)) : delta;
      },
      curve: only ? undefined : (floor) => composedCurve(factorsOf(analysed), floor),
    };
  });
}
