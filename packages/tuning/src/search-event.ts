import type {
  Adjacency,
  EventDefinition,
  Json,
  Mechanism,
  PrivacyProfile,
} from '@privgrad/accounting';
import type { Budget } from '@privgrad/core';

/** The worst curve that an (ε, δ)-private mechanism can have. */
function worstProfile(parameters: Json): PrivacyProfile {
  const { epsilon, delta } = parameters as { epsilon: number; delta: number };
  const excess = (at: number): number =>
    Math.max(0, -Math.expm1(at - epsilon)) / (1 + Math.exp(-epsilon));
  return { remove: (at) => delta + (1 - delta) * excess(at) };
}

const nameOf = (adjacency: Adjacency): string => `private-search/${adjacency}`;

/**
 * Explains searches to an accountant; pass it as `definitions` to open a ledger that holds one. There
 * is one for each adjacency, since a search's bound does not carry over to another.
 */
export const searchDefinitions: readonly EventDefinition[] = (
  ['add-remove', 'zero-out', 'replace-one'] as const
).map((adjacency) => ({
  name: nameOf(adjacency),
  adjacencies: [adjacency],
  profile: worstProfile,
}));

/** A search that is (ε, δ)-private, and about which nothing more is known. */
export function searchMechanism(
  adjacency: Adjacency,
  { epsilon, delta }: Required<Budget>,
): Mechanism {
  return {
    adjacency,
    event: { kind: 'custom', name: nameOf(adjacency), parameters: { epsilon, delta } },
  };
}
