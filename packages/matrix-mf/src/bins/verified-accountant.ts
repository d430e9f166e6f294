import { pldAccountant, type Mechanism, type PrivacyEvent } from '@privgrad/accounting';
import type { Stages } from '@privgrad/core';
import { createCache, lazy } from '../cache';
import { epsilonOf } from './bounds';
import { ballsInBinsDefinition, binsRunOf, geometryOf, type BinsRun } from './event';
import { samplesNeeded, verify, type SimulationOptions } from './monte-carlo';
import { estimatorOf, fixedDraws } from './proposal';

/** Proposals aim this far below the verifier's threshold, so that verification rarely fails. */
const PROPOSAL_MARGIN = 0.75;
const PROPOSAL_SAMPLES = 2 ** 15;
/** About a day of one core. */
const MAX_WORK = 1e14;

/** A run that passed the verifier, and the ε that it passed at. */
type Passed = { readonly key: string; readonly steps: number; readonly epsilon: number };

function soleRun(event: PrivacyEvent): BinsRun | undefined {
  if (event.kind === 'composed') {
    const parts = event.events.filter((part) => part.kind !== 'composed' || part.events.length > 0);
    return parts.length === 1 ? soleRun(parts[0]) : undefined;
  }
  return event.kind === 'custom' ? binsRunOf(event) : undefined;
}

function keyOf({ strategy, bins, noiseMultiplier }: BinsRun): string {
  return JSON.stringify([strategy, bins, noiseMultiplier]);
}

/**
 * Estimate, then verify, for one run.
 *
 * Guarantee: until `verify` or `restore`, `epsilon` may give a proposal, from which the loop plans
 * and releases nothing. From then on it gives the verified ε for that run and its prefixes alone, at
 * `delta` or more, and a deterministic bound for everything else.
 */
export function verifiedAccounting(
  bins: number,
  delta: number,
  slack: number,
  onProgress: SimulationOptions['onProgress'],
): Required<Pick<Stages, 'accountant' | 'verify' | 'notes' | 'save' | 'restore'>> {
  const samples = samplesNeeded(delta, slack);
  if (bins > 512 || samples * bins * (bins + 100) > MAX_WORK) {
    throw new RangeError(
      `Verifying δ = ${delta} over ${bins} bins takes ${samples} samples, which is too much ` +
        'work. Leave monteCarlo out, to use the deterministic bounds.',
    );
  }
  const exact = pldAccountant({ definitions: [ballsInBinsDefinition] });
  const draws = lazy(() => fixedDraws(PROPOSAL_SAMPLES, bins));
  const estimators = createCache<ReturnType<typeof estimatorOf>>(1);
  const notes: string[] = [];
  let planning = true;
  let [proposed, composed] = [false, false];
  let passed: Passed | undefined;

  function propose(run: BinsRun): number {
    const { mixture, columnNorm } = geometryOf(run, run.steps);
    if (run.noiseMultiplier < 1e-3) return Infinity;
    const key = JSON.stringify([run.strategy, run.steps]);
    const estimate = estimators(key, () => estimatorOf(mixture, draws()));
    return epsilonOf(estimate(run.noiseMultiplier * columnNorm), (PROPOSAL_MARGIN * delta) / slack);
  }

  function verified({ adjacency, event }: Mechanism): Passed | undefined {
    const run = adjacency === 'replace-one' ? undefined : soleRun(event);
    return run && passed?.key === keyOf(run) && run.steps <= passed.steps ? passed : undefined;
  }

  return {
    notes,
    accountant: {
      name: 'verified Monte Carlo',
      refusal: (mechanism) => exact.refusal(mechanism),
      epsilon(mechanism, at) {
        const bound = exact.epsilon(mechanism, at);
        // A ledger's filter asks at smaller δ, where a verified point says nothing.
        if (at < delta && planning) composed = true;
        if (at < delta) return bound;
        if (!planning) return Math.min(bound, verified(mechanism)?.epsilon ?? Infinity);
        const run = soleRun(mechanism.event);
        if (run) proposed = true;
        else composed = true;
        return run ? Math.min(bound, propose(run)) : bound;
      },
      delta(mechanism, epsilon) {
        const known = verified(mechanism);
        const bound = exact.delta(mechanism, epsilon);
        return known && epsilon >= known.epsilon ? Math.min(bound, delta) : bound;
      },
    },
    async verify(planned, signal) {
      planning = false;
      const run = soleRun(planned.event);
      // One verified point is of no use in a composition, where the plan took no credit for it.
      const epsilon = run && (proposed || !composed) ? propose(run) : Infinity;
      if (!run || epsilon >= exact.epsilon(planned, delta)) {
        notes.push('Simulation could not improve this ε, so it is a deterministic bound.');
        return;
      }
      const { mixture, columnNorm } = geometryOf(run, run.steps);
      const claim = { sigma: run.noiseMultiplier * columnNorm, epsilon, delta, slack };
      const result = await verify(mixture, claim, { signal, onProgress });
      passed = { key: keyOf(run), steps: run.steps, epsilon };
      notes.push(
        `ε was verified by simulation before training, on ${result.samples} fresh samples in each ` +
          `direction, against δ / ${slack}. A false claim passes with probability at most ` +
          `${result.failureProbability.toPrecision(2)}. The guarantee averages over the ` +
          "verifier's coins, and assumes that a failed check was not repeated.",
      );
    },
    save: () => ({ passed: passed ?? null, notes: [...notes] }),
    // A resumed run is not verified again, so this is where its planning ends.
    restore(state) {
      planning = false;
      passed = (state.passed as Passed | null) ?? undefined;
      notes.splice(0, notes.length, ...((state.notes as string[]) ?? []));
    },
  };
}
