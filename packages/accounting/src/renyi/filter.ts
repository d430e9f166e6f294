import type { EventDefinition } from '../accountant';
import { indexDefinitions } from '../pairs';
import { composeMechanisms } from '../compose';
import type { Adjacency, Mechanism, PrivacyEvent, RenyiEvent } from '../events';
import { conversionCost } from '../numerics/renyi-conversion';
import { type Analysed, analyse } from '../analyse';
import { isNoiseless, termsOf } from '../terms';
import { checkDelta, checkPositive } from '../validate';
import { defaultOrders, ownOrders, requireRenyi, totalDivergence } from './accountant';

/** Options of {@link renyiFilter}. */
export interface RenyiFilterOptions {
  /** The budget for `spent` and the filtered run together. */
  readonly epsilon: number;
  readonly delta: number;
  readonly adjacency: Adjacency;
  /** A guess at the run, made before it starts. It only picks the order. */
  readonly expected: PrivacyEvent;
  /** What is already on the ledger. */
  readonly spent?: Mechanism;
  readonly definitions?: readonly EventDefinition[];
  /** The `event` of an earlier filter, to continue its run. The budget is then not consulted. */
  readonly reserved?: RenyiEvent;
}

/** A reservation, and the test of whether a run still fits it. */
export interface RenyiFilter {
  /** The reservation. Record it before the run, in place of the run's own steps. */
  readonly event: RenyiEvent;
  /** Whether the whole run so far, including the step about to be taken, fits the reservation. */
  admits(event: PrivacyEvent): boolean;
}

/**
 * A budget for a run whose settings depend on its earlier outputs (Feldman and Zrnic, "Individual
 * Privacy Accounting via a Rényi Filter").
 *
 * Guarantee: if no step is taken unless `admits` accepts the run with that step, the run satisfies
 * `event`, and together with `spent` it is (ε, δ)-private. A run that stops early still costs the
 * whole reservation.
 */
export function renyiFilter(options: RenyiFilterOptions): RenyiFilter {
  const { epsilon, delta, adjacency, expected } = options;
  checkPositive('epsilon', epsilon);
  checkDelta(delta);
  const known = indexDefinitions(options.definitions);
  const pairsOf = (mechanism: Mechanism): Analysed[] => {
    const analysed = analyse(termsOf(mechanism), mechanism.adjacency, known);
    requireRenyi(analysed);
    return analysed;
  };
  // An empty reservation stands in for the real one, to find the adjacency that they will share.
  const empty: Mechanism = { adjacency, event: { kind: 'renyi', order: 1e5, divergence: 0 } };
  const spent = pairsOf(composeMechanisms(options.spent ? [options.spent, empty] : [empty]));
  const run = pairsOf({ adjacency, event: expected });

  let best: { order: number; divergence: number; fit: number } | undefined = options.reserved && {
    ...options.reserved,
    fit: Infinity,
  };
  for (const order of [...defaultOrders(), ...ownOrders(spent).filter((own) => own < 1e5)]) {
    const left = epsilon - Math.max(0, conversionCost(order, delta, 'tight'));
    if (!(left > 0)) continue;
    const divergence = left - 1e-9 * epsilon - totalDivergence(spent, order);
    if (!(divergence > 0)) continue;
    const fit = divergence / (totalDivergence(run, order) || order);
    if (!best || fit > best.fit) best = { order, divergence, fit };
  }
  if (!best) {
    throw new RangeError(
      `Under Rényi accounting nothing is left of ε = ${epsilon} at δ = ${delta} for a run that ` +
        'adapts. Raise ε, or fix the settings of the run in advance.',
    );
  }

  const { order, divergence } = best;
  const costs = new Map<string, number>();
  return {
    event: { kind: 'renyi', order, divergence },
    admits(event) {
      let total = 0;
      for (const term of termsOf({ adjacency, event })) {
        if (isNoiseless(term)) return false;
        const key = JSON.stringify(term.step);
        let cost = costs.get(key);
        if (cost === undefined) {
          cost = totalDivergence(pairsOf({ adjacency, event: term.step }), order);
          costs.set(key, cost);
        }
        total += term.count * cost;
      }
      return total <= divergence;
    },
  };
}
