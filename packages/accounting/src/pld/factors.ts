import type { Analysed } from '../analyse';
import { innermost } from '../pairs';
import { profileOf } from '../profiles/profile';
import { releaseOf, type Step, type Term } from '../terms';
import type { Factor } from './pass';

/** Schedules with more distinct steps than this are grouped. */
const GROUP_ABOVE = 200;
const GROUP_WIDTH = Math.log1p(0.0015);

/**
 * Merges steps that differ only in Gaussian noise, by under 0.15%. Each group is charged its least
 * noise, which dominates the rest because adding noise is post-processing.
 */
export function groupSchedule(terms: readonly Term[]): readonly Term[] {
  if (terms.length <= GROUP_ABOVE) return terms;
  const groups = new Map<string | Step, Term & { noise: number }>();
  for (const { step, count } of terms) {
    const release = releaseOf(step);
    const noise = release.kind === 'gaussian' ? release.noiseMultiplier : undefined;
    const bin = noise && Math.floor(Math.log(noise) / GROUP_WIDTH);
    const key =
      noise === undefined
        ? step
        : JSON.stringify(step, (name, value: unknown) =>
            name === 'noiseMultiplier' ? bin : value,
          );
    const group = groups.get(key);
    const least = group && group.noise <= noise! ? group : { step, noise: noise ?? 0 };
    groups.set(key, { step: least.step, noise: least.noise, count: count + (group?.count ?? 0) });
  }
  return [...groups.values()];
}

export function factorsOf(analysed: readonly Analysed[]): Factor[] {
  return analysed.map(({ pair, count }) => {
    const { form } = innermost(pair);
    return { profile: profileOf(pair), count, costly: form === 'custom' || form === 'mixture' };
  });
}
