import { type Accountant, type Mechanism, pldAccountant } from '@privgrad/accounting';
import type { AccountingHelp } from '../contracts/ledger';

/**
 * The accountant of a ledger. Unless one is `chosen`, each mechanism goes to the newest accountant
 * that came with an entry and can analyse it, or else to the PLD accountant with every known
 * definition.
 */
export function accountantFor(helps: readonly AccountingHelp[], chosen?: Accountant): Accountant {
  const known = helps.flatMap(({ definitions = [] }) => definitions);
  const standard = pldAccountant({
    definitions: [...new Map(known.map((entry) => [entry.name, entry])).values()],
  });
  const candidates = [...helps.flatMap((help) => help.accountant ?? []).reverse(), standard];
  const forMechanism = (mechanism: Mechanism): Accountant =>
    chosen ?? candidates.find((each) => each.refusal(mechanism) === undefined) ?? standard;
  return {
    // The first choice's name, even for a mechanism that falls to another accountant.
    name: candidates[0].name,
    refusal: (mechanism) => forMechanism(mechanism).refusal(mechanism),
    epsilon: (mechanism, delta) => forMechanism(mechanism).epsilon(mechanism, delta),
    delta: (mechanism, epsilon) => forMechanism(mechanism).delta(mechanism, epsilon),
    curve(mechanism, floor) {
      // Any accountant's curve is an upper bound, and the standard one's is the quickest to read.
      const quickest =
        standard.refusal(mechanism) === undefined ? standard : forMechanism(mechanism);
      return quickest.curve?.(mechanism, floor);
    },
  };
}
