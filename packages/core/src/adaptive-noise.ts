// The budget of a run whose noise follows its own results. A Rényi filter holds the run to it.
import {
  type Mechanism,
  type RenyiFilter,
  calibrateNoise,
  planFilter,
  rdpAccountant,
  renyiFilter,
} from '@privgrad/accounting';
import { type Limit, checkRoom, exhausted } from './budget';
import type { Ledger } from './contracts/ledger';
import type { Budget } from './contracts/plugin';
import { plansOf } from './plans';

/** For each limit, what the run may cost by itself. A Rényi bound joins earlier plans by addition. */
function ownBudgets(limits: readonly Limit[], ledger: Ledger): Required<Budget>[] {
  if (limits.length === 0) {
    throw new Error('Noise that adapts to the run needs a budget to stop at: give epsilon.');
  }
  return limits.map((limit) => {
    checkRoom(limit, ledger);
    const [plans, filter] = [plansOf(limit.earlier), planFilter(ledger.accountant())];
    const epsilon = filter.spareEpsilon(plans, limit.epsilon, limit.delta);
    if (!(epsilon > 0)) throw exhausted(limit, 'too little is left for noise that adapts');
    return { epsilon, delta: filter.spareDelta(plans.length, limit.delta) };
  });
}

/** The noise with which the run, as it is guessed beforehand, would just fill its Rényi budget. */
export function adaptiveNoiseFor(
  limits: readonly Limit[],
  ledger: Ledger,
  mechanism: (noiseMultiplier: number) => Mechanism,
): number {
  const accountant = rdpAccountant();
  const budgets = ownBudgets(limits, ledger);
  return Math.max(...budgets.map((own) => calibrateNoise({ ...own, mechanism, accountant })));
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
  const budgets = ownBudgets(limits, ledger);
  const filters = budgets.map((own) => renyiFilter({ ...own, adjacency, expected }));
  const fitsAll = ({ event }: RenyiFilter): boolean =>
    budgets.every((own) => rdpAccountant().epsilon({ adjacency, event }, own.delta) <= own.epsilon);
  const least = (of: keyof Budget): number => Math.min(...budgets.map((own) => own[of]));
  return (
    filters.find(fitsAll) ??
    renyiFilter({ epsilon: least('epsilon'), delta: least('delta'), adjacency, expected })
  );
}
