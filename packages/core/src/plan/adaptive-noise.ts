import {
  type Mechanism,
  type RenyiFilter,
  calibrateNoise,
  composeMechanisms,
  planFilter,
  rdpAccountant,
  renyiFilter,
} from '@privgrad/accounting';
import type { Ledger } from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';
import { type Limit, checkRoom, exhausted } from '../ledger/budget';
import { composeEntries, plansOf } from '../ledger/plans';
import type { NoisePolicy, PolicyInput } from './noise-policy';
import { appendSteps, firstSteps } from './segments';

/** A limit in Rényi terms: on the run together with what is `spent`, or on the run alone. */
interface RenyiBudget extends Required<Budget> {
  readonly spent?: Mechanism;
}

function renyiBudgets(limits: readonly Limit[], ledger: Ledger): RenyiBudget[] {
  if (limits.length === 0) {
    throw new Error('Noise that adapts to the run needs a budget to stop at: give epsilon.');
  }
  return limits.map((limit) => {
    checkRoom(limit, ledger);
    const { earlier, delta } = limit;
    if (!limit.filtered) {
      return {
        epsilon: limit.epsilon,
        delta,
        spent: earlier.length > 0 ? composeEntries(earlier) : undefined,
      };
    }
    // The ledger's filter charges a Rényi bound by basic composition, so the run gets the spare (ε, δ).
    const [plans, filter] = [plansOf(earlier), planFilter(ledger.accountant())];
    const epsilon = filter.spareEpsilon(plans, limit.epsilon, delta);
    if (!(epsilon > 0)) throw exhausted(limit, 'too little is left for noise that adapts');
    return { epsilon, delta: filter.spareDelta(plans.length, delta) };
  });
}

const after = ({ spent }: RenyiBudget, run: Mechanism): Mechanism =>
  composeMechanisms(spent ? [spent, run] : [run]);

/** The base multiplier at which the run would just fill its Rényi budget, if it goes as guessed. */
function calibrate(
  limits: readonly Limit[],
  ledger: Ledger,
  mechanism: (noiseMultiplier: number) => Mechanism,
): number {
  const accountant = rdpAccountant();
  const noiseFor = (budget: RenyiBudget): number =>
    calibrateNoise({
      ...budget,
      accountant,
      mechanism: (sigma) => after(budget, mechanism(sigma)),
    });
  return Math.max(...renyiBudgets(limits, ledger).map(noiseFor));
}

/** A filter whose Rényi order suits the `expected` run. A resumed run keeps what it `reserved`. */
function filterFor(
  limits: readonly Limit[],
  ledger: Ledger,
  { adjacency, event: expected }: Mechanism,
  reserved?: Mechanism,
): RenyiFilter {
  if (reserved) {
    // Given a reservation, the filter ignores ε and δ. `planRun` refuses one that is not a Rényi bound.
    const kept = reserved.event.kind === 'renyi' ? reserved.event : undefined;
    return renyiFilter({ epsilon: 1, delta: 0.5, adjacency, expected, reserved: kept });
  }
  const budgets = renyiBudgets(limits, ledger);
  const filters = budgets.map((own) => renyiFilter({ ...own, adjacency, expected }));
  const fitsAll = ({ event }: RenyiFilter): boolean =>
    budgets.every(
      (own) => rdpAccountant().epsilon(after(own, { adjacency, event }), own.delta) <= own.epsilon,
    );
  // If no budget's own filter fits them all, take the least ε and δ. Of two budgets, the last is
  // the ledger's cap, which counts everything that the run's own limit counts as spent.
  const least = (of: keyof Budget): number => Math.min(...budgets.map((own) => own[of]));
  return (
    filters.find(fitsAll) ??
    renyiFilter({
      epsilon: least('epsilon'),
      delta: least('delta'),
      spent: budgets.at(-1)!.spent,
      adjacency,
      expected,
    })
  );
}

/**
 * The policy for noise that follows the run's own results. It reserves a bound on the Rényi divergence
 * at one order, and ends the run before a step that would pass it.
 *
 * Guarantee: that bound holds however each multiplier was chosen from earlier releases. It is the
 * guarantee even if the run stops early, so the run is always charged in full.
 */
export function adaptiveNoise(input: PolicyInput): NoisePolicy {
  const { ledger, limits, reserved, segmentsAt, mechanismOf } = input;
  const noiseMultiplier =
    input.noiseMultiplier ?? calibrate(limits, ledger, (sigma) => mechanismOf(segmentsAt(sigma)));
  const segments = firstSteps(segmentsAt(noiseMultiplier), input.steps);
  const expected = mechanismOf(segments);
  const filter = filterFor(limits, ledger, expected, reserved);
  if (!reserved && !filter.admits(mechanismOf(firstSteps(segments, 1)).event)) {
    throw exhausted(limits[0], `the noise multiplier is ${noiseMultiplier}`);
  }
  return {
    noiseMultiplier,
    segments,
    mechanism: { adjacency: expected.adjacency, event: filter.event },
    chargedInFull: true,
    admits: (taken, next) => filter.admits(mechanismOf(appendSteps([...taken], next)).event),
  };
}
