import type { Adjacency } from './events';
import { type Definitions, innermost, type Pair, pairOf } from './pairs';
import type { Term } from './terms';

/** A step's dominating pair, and how often it runs. */
export interface Analysed {
  readonly pair: Pair;
  readonly count: number;
}

export function analyse(
  terms: readonly Term[],
  adjacency: Adjacency,
  known: Definitions,
): Analysed[] {
  return terms.map(({ step, count }) => ({ pair: pairOf(step, adjacency, known), count }));
}

/** The name of the first custom event that lacks the given kind of bound. */
export function customLacking(
  analysed: readonly Analysed[],
  bound: 'profile' | 'renyi',
): string | undefined {
  for (const { pair } of analysed) {
    const release = innermost(pair);
    if (release.form === 'custom' && !release.definition[bound]) return release.definition.name;
  }
  return undefined;
}
