import { type Ledger, type LedgerRecord, type TrainerOptions, createLedger } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Global, so that a second evaluation of this file, as CommonJS say, does not forget earlier training. */
const LEDGERS = Symbol.for('privgrad.ledgerOfWeight');
/** The ledger of each trained weight. It goes by weight, since models can share weights. */
const ledgers = ((globalThis as { [LEDGERS]?: WeakMap<tf.Tensor, Ledger> })[LEDGERS] ??=
  new WeakMap<tf.Tensor, Ledger>());

const OTHER_LEDGER =
  'These weights were trained before, on another ledger. This ε does not include that.';

/** What a call inherits from earlier calls on the same weights. */
interface History {
  readonly ledger: Ledger;
  /** Says so if some of that history is not on the ledger. */
  readonly caveats: readonly string[];
  /**
   * Trains, and ties the weights to the ledger. If the run is refused, they keep their earlier
   * ledger.
   */
  during<T>(train: () => Promise<T>): Promise<T>;
}

/** A weight's ledger. After a search has ended, a trial's weights belong to the search's ledger. */
function ledgerOf(weight: tf.Tensor): Ledger | undefined {
  const ledger = ledgers.get(weight);
  return ledger?.trial?.ended ? ledger.trial.ledger : ledger;
}

/**
 * A key for each release. The time tells two with equal settings apart, and survives reopening the
 * ledger.
 */
function keysOf(ledger?: Ledger): string[] {
  const records: readonly Partial<LedgerRecord>[] =
    ledger?.records?.() ?? ledger?.commitments() ?? [];
  return records.map(({ label, mechanism, at }) => JSON.stringify([label, mechanism, at]));
}

function merged(parts: readonly Ledger[]): Ledger {
  if (parts.length === 1) return parts[0];
  if (parts.some(({ budget }) => budget)) {
    throw new Error(
      "This model's weights were trained on several ledgers, and one of them has a cap that this run " +
        'would get round. Pass the ledger to charge.',
    );
  }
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
  const held = new Set([ledger, ledger.trial?.ledger].flatMap(keysOf));
  const lost = given && earlier.some((other) => keysOf(other).some((key) => !held.has(key)));
  function remember(): void {
    // The trials of a search may share frozen weights, so tie only the trained ones to this trial.
    const isLayers = model instanceof tf.LayersModel;
    const trained = isLayers ? model.trainableWeights.map((weight) => weight.read()) : weights;
    const own = trained.filter((weight) => (weight as tf.Variable).trainable);
    for (const weight of ledger.trial ? own : weights) ledgers.set(weight, ledger);
  }
  return {
    ledger,
    caveats: lost ? [OTHER_LEDGER] : [],
    async during(train) {
      const before = ledger.commitments().length;
      // A resumed run can load trained weights and then fail with no new entry. Weights with no
      // earlier ledger are therefore tied to this one whatever happens.
      let trained = earlier.length === 0 && !ledger.trial;
      try {
        const result = await train();
        trained = true;
        return result;
      } finally {
        if (trained || ledger.commitments().length > before) remember();
      }
    },
  };
}
