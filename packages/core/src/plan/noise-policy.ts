import type { Mechanism } from '@privgrad/accounting';
import type { Segment } from '../contracts/declarations';
import type { Ledger } from '../contracts/ledger';
import type { Limit } from '../ledger/budget';

/** What a noise policy plans from. */
export interface PolicyInput {
  readonly ledger: Ledger;
  /** The budgets that the run must fit. A resumed run has none: it is paid for already. */
  readonly limits: readonly Limit[];
  /** The steps that the user asked for or, in a resumed run, that were planned. */
  readonly steps: number;
  /** Set if the user fixed it, or if the run is resumed. Otherwise the policy calibrates it. */
  readonly noiseMultiplier?: number;
  /** What a resumed run reserved when it began. */
  readonly reserved?: Mechanism;
  /** All the steps that were asked for, with the schedule applied to this base multiplier. */
  segmentsAt(noiseMultiplier: number): Segment[];
  mechanismOf(segments: readonly Segment[]): Mechanism;
}

/** How a run's noise is chosen, and how its steps are held to what it reserved. */
export interface NoisePolicy {
  /** The base multiplier, before any schedule. */
  readonly noiseMultiplier: number;
  /** The steps as planned. For adaptive noise, their multipliers are a guess. */
  readonly segments: readonly Segment[];
  /** What to reserve on the ledger. It covers every run that `admits` lets through. */
  readonly mechanism: Mechanism;
  /** Whether the whole reservation is charged, however few steps are taken. */
  readonly chargedInFull: boolean;
  /** Whether a step with the multiplier `next` may follow the steps `taken`. */
  admits(taken: readonly Segment[], next: number): boolean;
}
