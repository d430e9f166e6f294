import {
  type Adjacency,
  type EventDefinition,
  type Json,
  type PrivacyProfile,
  composeMechanisms,
} from '@privgrad/accounting';
import { type Ledger, checkNumber, checkOptions, createLedger, createRandom } from '@privgrad/core';
import { type Repeats, repeatLaw } from './repeats';

/** What one trial may spend. Spread it into the options of `fitPrivate`. */
export interface TrialBudget {
  /** A new ledger that holds the trial to its budget. Every use of the data must go on it. */
  readonly ledger: Ledger;
  readonly delta: number;
}

/** Options of {@link privateSearch}. */
export interface PrivateSearchOptions<C, T> {
  /** The data set's ledger, which is charged before the first trial. */
  readonly ledger: Ledger;
  /** What the whole search costs. Keep `delta` below the ledger's, to leave room for other uses. */
  readonly epsilon: number;
  readonly delta: number;
  /** Each trial takes one of these at random. */
  readonly candidates: readonly C[];
  /**
   * Trains and scores one candidate; higher is better. The score must come from public data or from
   * released values. A trial must not depend on the others, nor show anything of itself.
   */
  trial(candidate: C, budget: TrialBudget): Promise<{ readonly score: number; readonly value: T }>;
  /** Frees the value of a trial that lost. */
  discard?(value: T): void;
  /** The mean number of trials; twice the number of candidates unless set. */
  readonly meanTrials?: number;
  /** `logarithmic` unless set, which gives a trial half of ε. `geometric` varies less, and gives a third. */
  readonly repeats?: Repeats;
  /** That of the trials' sampler; `add-remove` unless set. */
  readonly adjacency?: Adjacency;
  /** What the trials protect, in their sampler's words; `any one example` unless set. */
  readonly unit?: string;
  /** For experiments only: it gives away the number of trials. */
  readonly seed?: number | string;
}

/** The best trial, which is all that may be published. */
export interface SearchResult<C, T> {
  readonly candidate: C;
  readonly score: number;
  readonly value: T;
  /** The guarantee of the result. It replaces the smaller ε in the winning trial's own report. */
  readonly epsilon: number;
  readonly delta: number;
  readonly statement: string;
}

/** The worst curve that an (ε, δ)-private mechanism can have. */
function worstProfile(parameters: Json): PrivacyProfile {
  const { epsilon, delta } = parameters as { epsilon: number; delta: number };
  const excess = (at: number): number =>
    Math.max(0, -Math.expm1(at - epsilon)) / (1 + Math.exp(-epsilon));
  return { remove: (at) => delta + (1 - delta) * excess(at) };
}

const nameOf = (adjacency: Adjacency): string => `private-search/${adjacency}`;

/**
 * Explains searches to an accountant; pass it as `definitions` to open a ledger that holds one. There
 * is one for each adjacency, since a search's bound does not carry over to another.
 */
export const searchDefinitions: readonly EventDefinition[] = (
  ['add-remove', 'zero-out', 'replace-one'] as const
).map((adjacency) => ({
  name: nameOf(adjacency),
  adjacencies: [adjacency],
  profile: worstProfile,
}));

const OPTIONS = [
  ...['ledger', 'epsilon', 'delta', 'candidates', 'trial', 'discard'],
  ...['meanTrials', 'repeats', 'adjacency', 'unit', 'seed'],
];

/**
 * Tries a random number of random candidates and gives only the best, for two or three times the ε of
 * one trial, however many there are.
 *
 * Guarantee: the result is (`epsilon`, `delta`)-private if every use of the data in a trial is on that
 * trial's ledger, and the other trials and their number stay secret.
 */
export async function privateSearch<C, T>(
  options: PrivateSearchOptions<C, T>,
): Promise<SearchResult<C, T>> {
  checkOptions('privateSearch', options, OPTIONS);
  const {
    ledger,
    candidates,
    trial,
    discard,
    repeats = 'logarithmic',
    adjacency = 'add-remove',
    unit = 'any one example',
  } = options;
  const epsilon = checkNumber('epsilon', options.epsilon, { above: 0 });
  const delta = checkNumber('delta', options.delta, { above: 0, below: 1 });
  if (
    typeof ledger?.spend !== 'function' ||
    typeof trial !== 'function' ||
    !(candidates?.length > 0)
  ) {
    throw new TypeError(
      'privateSearch needs a ledger, a trial function and at least one candidate.',
    );
  }
  if (repeats !== 'logarithmic' && repeats !== 'geometric') {
    throw new RangeError(`repeats must be "logarithmic" or "geometric", not ${String(repeats)}.`);
  }
  const mean = checkNumber('meanTrials', options.meanTrials ?? 2 * candidates.length, {
    above: 1,
    atMost: 1e4,
  });
  const law = repeatLaw(repeats, mean);
  const budget = law.trialBudget(epsilon, delta);
  checkNumber("A trial's epsilon", budget.epsilon, {
    above: 0,
    hint: 'Raise epsilon, or lower delta.',
  });
  const random = createRandom(options.seed);

  const event = {
    kind: 'custom',
    name: nameOf(adjacency),
    parameters: { epsilon, delta },
  } as const;
  const entry = { label: 'hyper-parameter search', mechanism: { adjacency, event }, unit };
  ledger.spend(entry, { definitions: searchDefinitions });

  let best: { candidate: C; score: number; value: T } | undefined;
  for (let left = law.draw(random); left > 0; left--) {
    const candidate = candidates[random.integer(candidates.length)];
    const own = createLedger({ budget });
    const { score, value } = await trial(candidate, { ledger: own, delta: budget.delta });
    const spent = own.commitments().map((entry) => entry.mechanism);
    if (spent.length === 0 || composeMechanisms(spent).adjacency !== adjacency) {
      throw new Error(
        `A trial must train on the ledger that it is given, under ${adjacency} adjacency. Pass its ` +
          "budget to fitPrivate, and give the sampler's adjacency as the search's option.",
      );
    }
    const used = own.commitments().find((entry) => entry.unit !== undefined)?.unit ?? unit;
    if (used !== unit) {
      throw new Error(
        `A trial protects "${used}", but the search was charged for "${unit}". Give the trials' ` +
          "unit as the search's option.",
      );
    }
    const result = { candidate, score: Number.isNaN(score) ? -Infinity : score, value };
    const loser = !best || result.score > best.score ? best : result;
    if (loser === best) best = result;
    if (loser) discard?.(loser.value);
  }
  const statement =
    `This result is the best of a secret, random number of trials (${repeats}, mean ${mean}). Chosen ` +
    `that way, it is (ε = ${epsilon}, δ = ${delta})-differentially private for ${unit} under ` +
    `${adjacency} adjacency, besides the ledger's other entries. ` +
    "The ε in the trial's own report does not hold for it. " +
    'The other trials, their number and the time taken must stay secret.' +
    (options.seed === undefined ? '' : ' A fixed seed was used, which gives that number away.');
  return { ...best!, epsilon, delta, statement };
}
