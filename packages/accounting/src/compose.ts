import type { Mechanism } from './events';
import { ADJACENCIES, releaseOf, termsOf } from './terms';
import { Refusal } from './validate';

/**
 * One mechanism for several releases from the same data. No mechanisms give ε = 0.
 *
 * Mixed adjacencies move to the widest that is present, in the order add-remove, zero-out,
 * replace-one, and never back: a guarantee for shuffled batches says nothing about adding a unit,
 * which shifts all the others. An add-remove release holds under zero-out because it can treat a
 * zeroed unit as absent. Under replace-one the accountant analyses each event anew, with twice the
 * sensitivity; this throws for the events that have no such analysis.
 */
export function composeMechanisms(mechanisms: readonly Mechanism[]): Mechanism {
  const parts = mechanisms.map((mechanism) => ({ terms: termsOf(mechanism), ...mechanism }));
  const spending = parts.filter(({ terms }) => terms.length > 0);
  const voters = spending.length > 0 ? spending : parts;
  const adjacency =
    ADJACENCIES.findLast((candidate) => voters.some((part) => part.adjacency === candidate)) ??
    'add-remove';
  for (const part of spending) {
    if (adjacency !== 'replace-one' || part.adjacency === adjacency) continue;
    for (const { step } of part.terms) {
      const { kind } = releaseOf(step);
      if (kind !== 'renyi' && kind !== 'gaussian-mixture') continue;
      throw new Refusal(
        `A ${kind} event under ${part.adjacency} adjacency cannot be composed with a replace-one ` +
          'mechanism, because its bound does not carry over. Run both under one adjacency.',
      );
    }
  }
  return { adjacency, event: { kind: 'composed', events: mechanisms.map(({ event }) => event) } };
}
