// The budget of a run whose noise follows its own results. A Rényi filter holds the run to it.
import {
  type Mechanism,
  type RenyiFilter,
  calibrateNoise,
  composeMechanisms,
  planFilter,
  rdpAccountant,
  renyiFilter,
} from '@privgrad/accounting';
import { type Limit, checkRoom, exhausted } from '../ledger/budget';
import type { Ledger } from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';
import { plansOf, total } from '../ledger/plans';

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
        spent: earlier.length > 0 ? total(earlier) : undefined,
      };
    }
    // The ledger's filter can take a Rényi bound only by adding its ε to the others.
    const [plans, filter] = [plansOf(earlier), planFilter(ledger.accountant())];
    const epsilon = filter.spareEpsilon(plans, limit.epsilon, delta);
    if (!(epsilon > 0)) throw exhausted(limit, 'too little is left for noise that adapts');
    return { epsilon, delta: filter.spareDelta(plans.length, delta) };
  });
}

const after = ({ spent }: RenyiBudget, run: Mechanism): Mechanism =>
  composeMechanisms(spent ? [spent, run] : [run]);

/** The noise with which the run, as it is guessed beforehand, would just fill its Rényi budget. */
export function adaptiveNoiseFor(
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

/** The filter for a run that is `expected` to go so. A resumed run keeps what it `reserved`. */
export function filterFor(
  limits: readonly Limit[],
  ledger: Ledger,
  { adjacency, event: expected }: Mechanism,
  reserved?: Mechanism,
): RenyiFilter {
  if (reserved) {
    // The budget plays no part beside a reservation, and one of another kind is refused by the caller.
    const kept = reserved.event.kind === 'renyi' ? reserved.event : undefined;
    return renyiFilter({ epsilon: 1, delta: 0.5, adjacency, expected, reserved: kept });
  }
  const budgets = renyiBudgets(limits, ledger);
  const filters = budgets.map((own) => renyiFilter({ ...own, adjacency, expected }));
  const fitsAll = ({ event }: RenyiFilter): boolean =>
    budgets.every(
      (own) => rdpAccountant().epsilon(after(own, { adjacency, event }), own.delta) <= own.epsilon,
    );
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
