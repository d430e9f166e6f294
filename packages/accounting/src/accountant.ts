import type { Adjacency, Json, Mechanism } from './events';

/** Gives upper bounds on the privacy loss of a mechanism. Estimates have another type. */
export interface Accountant {
  readonly name: string;
  /** Why the mechanism cannot be analysed, with a remedy; `undefined` if it can. Cheap. */
  refusal(mechanism: Mechanism): string | undefined;
  /** An ε for which the mechanism is (ε, δ)-private; `Infinity` if there is none. */
  epsilon(mechanism: Mechanism, delta: number): number;
  /** A δ for which the mechanism is (ε, δ)-private. */
  delta(mechanism: Mechanism, epsilon: number): number;
  /**
   * Bounds like `delta`'s for every ε at once, tight until δ falls to `floor`. It is a shortcut for
   * many calls of `delta`, and may give `undefined`.
   */
  curve?(mechanism: Mechanism, floor: number): ((epsilon: number) => number) | undefined;
}

/**
 * The privacy profile of a dominating pair (P, Q): upper bounds on the hockey-stick divergence at
 * e^ε, for every ε ≥ 0, with small relative error. The two directions determine the negative half.
 */
export interface PrivacyProfile {
  /** sup over S of P(S) − e^ε·Q(S), where P is the output with the unit and Q without. */
  remove(epsilon: number): number;
  /** The same with P and Q swapped. Leave it out for a symmetric pair. */
  add?(epsilon: number): number;
}

/** Teaches an accountant one `custom` event. Give `profile`, `renyi` or both. */
export interface EventDefinition {
  readonly name: string;
  /** The adjacencies for which the bounds below are proved. */
  readonly adjacencies: readonly Adjacency[];
  profile?(parameters: Json, adjacency: Adjacency): PrivacyProfile;
  /** An upper bound on the Rényi divergence of this order, the larger of both directions. */
  renyi?(parameters: Json, order: number, adjacency: Adjacency): number;
}
