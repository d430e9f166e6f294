import type { Mechanism } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import { withCode } from '../contracts/errors';
import type { Ledger, LedgerEntry, Reservation, RunIntent } from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';
import { createLedger, duringTrial } from '../ledger/ledger';
import { composeEntries } from '../ledger/plans';
import { hideLayerNumbers, renameInPlace } from '../model/public-names';
import { type PrivacyReport, createReport, trialReports } from '../report/privacy-report';
import { nextLayerId, nextTensorId } from '../tfjs/numbering';

/** How a selection describes itself in its report. */
export interface SelectionFacts extends Required<Budget> {
  /** Sentences for the statement: how the winner was chosen, and what that assumes. */
  readonly how: readonly string[];
  readonly limits: readonly string[];
}

/** The trials of one selection, of which only the winner is published. */
export interface Trials {
  /**
   * Runs one trial on a new ledger, which holds it to its budget and must be used. If the trainer
   * refuses the trial's settings before anything is released, that error is given as the `refusal`.
   * Any other error is thrown.
   */
  run<T>(
    trial: (ledger: Ledger) => Promise<T>,
  ): Promise<{ readonly ledger: Ledger; readonly result: T } | { readonly refusal: unknown }>;
  /** Charges the selection if any trial has released something, and else gives its budget back. */
  end(): void;
  /**
   * After `end`: gives the models in the winner's `value` names that do not tell which trial it was,
   * and makes the report to publish.
   */
  publish(winner: Ledger, value: unknown, facts: SelectionFacts): PrivacyReport;
}

/** Tensors and layers with ids from these on were made inside the trial. */
interface FirstIds {
  readonly tensor: number;
  readonly layer: number;
}

/** The models in a value, or in its arrays, maps and fields. */
function modelsIn(value: unknown): tf.LayersModel[] {
  const seen = new Set([value]);
  const models: tf.LayersModel[] = [];
  for (const item of seen) {
    if (item instanceof tf.LayersModel) models.push(item);
    else if (item instanceof Object && !ArrayBuffer.isView(item) && !(item instanceof tf.Tensor)) {
      const inner =
        item instanceof Map || item instanceof Set ? item.values() : Object.values(item);
      for (const part of inner) if (part instanceof Object) seen.add(part);
    }
  }
  return models;
}

/** Plain SGD keeps nothing from one step to the next, so trials may share it. */
const keepsState = (optimizer: tf.Optimizer): boolean => optimizer.constructor !== tf.SGDOptimizer;

/**
 * Runs trials for a method, such as `privateSearch`, that has made a `reservation` on `ledger` for
 * choosing among them.
 *
 * Guarantee: each trial is held to `budget`, and trains variables and an optimizer of its own. What
 * undoes a trial's guarantee, such as a seed, is noted on the reservation. The method must prove what
 * choosing costs, and trials must not share anything else that depends on the data.
 */
export function createTrials(
  ledger: Ledger,
  reservation: Reservation,
  budget: Required<Budget>,
): Trials {
  const entry = reservation.entry!;
  hideLayerNumbers();
  const trials = new Map<Ledger, FirstIds>();
  const usedBy = new WeakMap<tf.Optimizer, Ledger>();
  const began = nextTensorId();
  let ended = false;
  const released = (): LedgerEntry[] => [...trials.keys()].flatMap((own) => own.commitments());
  reservation.record(() => (ended && released().length === 0 ? undefined : entry.mechanism));

  function checkAdjacency({ adjacency }: Mechanism): void {
    if (adjacency === entry.mechanism.adjacency) return;
    throw new Error(
      `The search is charged under ${entry.mechanism.adjacency} adjacency, but a trial runs under ` +
        `${adjacency}. Give the sampler's adjacency as the search's option.`,
    );
  }

  /** Refuses, before it is made, a release that the selection's entry would not cover. */
  function checked(release: LedgerEntry): LedgerEntry {
    if (ended) throw new Error("This trial's search has ended. Use the search's own ledger.");
    if (entry.unit !== undefined && (release.unit ?? entry.unit) !== entry.unit) {
      throw withCode(
        'PRIVGRAD_UNIT_MISMATCH',
        new Error(
          `A trial protects "${release.unit}", but the search is charged for "${entry.unit}". Give ` +
            "the trials' unit as the search's option.",
        ),
      );
    }
    // Composing takes the strongest adjacency of its parts. So composing the release with a
    // Gaussian under the search's adjacency shows whether the release needs a stronger one.
    const plain = { ...entry.mechanism, event: { kind: 'gaussian', noiseMultiplier: 1 } } as const;
    checkAdjacency(composeEntries([release], plain));
    return release;
  }

  function admit(own: Ledger, run: RunIntent): void {
    const { variables, optimizer, checkpointed } = run;
    if (variables.some(({ id }) => id < trials.get(own)!.tensor)) {
      throw new Error(
        'The trials of a search cannot share a model: each would go on from the last, and the ' +
          "search's ε would not hold. Build the model inside trial(). Frozen layers may be shared.",
      );
    }
    if (optimizer && keepsState(optimizer)) {
      const early = Object.values(optimizer).some((v) => v instanceof tf.Tensor && v.id < began);
      if (early || (usedBy.get(optimizer) ?? own) !== own) {
        throw new Error(
          'The trials of a search cannot share an optimizer, which remembers earlier gradients. ' +
            'Make it inside trial(); a candidate can be its name or a function that makes it.',
        );
      }
      usedBy.set(optimizer, own);
    }
    if (checkpointed) {
      throw new Error(
        'A trial cannot keep checkpoints, which would show the trials that lose. Leave checkpoint out.',
      );
    }
  }

  return {
    async run(trial) {
      const held = createLedger({ budget });
      let admitted = false;
      const own: Ledger = {
        ...held,
        spend: (release, terms) => held.spend(checked(release), terms),
        reserve: (release, terms) => held.reserve(checked(release), terms),
        reservePlan() {
          throw new TypeError(
            "A trial's ledger takes releases one at a time. Use spend or reserve.",
          );
        },
        trial: {
          ledger,
          get ended() {
            return ended;
          },
          admit(run) {
            admitted = false;
            admit(own, run);
            admitted = true;
          },
        },
      };
      trials.set(own, { tensor: nextTensorId(), layer: nextLayerId() });
      let result;
      try {
        result = await duringTrial(ledger, () => trial(own));
      } catch (refusal) {
        if (admitted && own.commitments().length === 0) return { refusal };
        throw refusal;
      }
      if (own.commitments().length === 0) {
        throw new Error(
          'A trial must train on the ledger that it is given. Spread its budget into the options of ' +
            'fitPrivate.',
        );
      }
      checkAdjacency(composeEntries(own.commitments()));
      return { ledger: own, result };
    },
    end() {
      ended = true;
      // Sorted, or the order of the caveats would reveal the order of the trials.
      reservation.amend?.({
        caveats: released()
          .flatMap(({ caveats = [] }) => caveats)
          .sort(),
      });
      reservation.close();
    },
    publish(winner, value, { how, limits, epsilon, delta }) {
      renameInPlace(modelsIn(value), trials.get(winner)!.layer);
      const {
        noiseMultiplier = 0,
        steps = 0,
        facts,
        ...run
      } = trialReports.get(winner.trial!) ?? {};
      return createReport(ledger, {
        ...{ ...run, epsilon, delta, noiseMultiplier, steps, status: 'completed', entry },
        facts: {
          unit: entry.unit ?? facts?.unit ?? 'any one unit',
          wording: facts?.wording,
          adjacency: entry.mechanism.adjacency,
          covers: 'the chosen settings, their score and their model',
          how: [...how, ...(facts?.how ?? [])],
          caveats: [],
          limits: [...limits, ...(facts?.limits ?? [])],
        },
      });
    },
  };
}
