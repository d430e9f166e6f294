import { type Ledger, type LedgerEntry, type TrainerOptions, createLedger } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Weights remember their training, whichever model holds them, so each keeps its ledger. */
const ledgers = new WeakMap<tf.Tensor, Ledger>();

const OTHER_LEDGER =
  'These weights were trained before, on another ledger. This ε does not include that.';

/** What a call inherits from earlier calls on the same weights. */
export interface History {
  readonly ledger: Ledger;
  /** Says so if some of that history is not on the ledger. */
  readonly caveats: readonly string[];
  /** Ties the weights to the ledger. */
  remember(): void;
}

/** Once a search has chosen among its trials, their weights have the search's cost, not their own. */
function ledgerOf(weight: tf.Tensor): Ledger | undefined {
  const ledger = ledgers.get(weight);
  return ledger?.trial?.ended ? ledger.trial.ledger : ledger;
}

const keyOf = ({ label, mechanism }: LedgerEntry): string => JSON.stringify([label, mechanism]);

function merged(parts: readonly Ledger[]): Ledger {
  if (parts.length === 1) return parts[0];
  const ledger = createLedger();
  for (const part of parts) {
    for (const entry of part.commitments()) ledger.spend(entry, { accountant: part.accountant() });
  }
  return ledger;
}

/** The ledger that the user gives, or else that of all the model's earlier training. */
export function historyOf(model: TrainerOptions['model'], given?: Ledger): History {
  const weights: readonly tf.Tensor[] =
    model instanceof tf.LayersModel ? model.weights.map((w) => w.read()) : (model?.variables ?? []);
  const earlier = [...new Set(weights.flatMap((weight) => ledgerOf(weight) ?? []))].filter(
    (ledger) => ledger.commitments().length > 0,
  );
  const ledger = given ?? merged(earlier);
  // A stored ledger that was opened again is another object with the same entries.
  const held = new Set(
    [ledger, ledger.trial?.ledger].flatMap((l) => l?.commitments() ?? []).map(keyOf),
  );
  const lost = earlier.some((other) => other.commitments().some((e) => !held.has(keyOf(e))));
  return {
    ledger,
    caveats: lost ? [OTHER_LEDGER] : [],
    // Frozen weights that the trials of a search share must not pass for the work of one of them.
    remember: () =>
      weights.forEach((weight) => {
        if (!ledger.trial || (weight as tf.Variable).trainable) ledgers.set(weight, ledger);
      }),
  };
}
