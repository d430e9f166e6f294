import type { Adjacency } from '@privgrad/accounting';
import {
  type Budget,
  type Ledger,
  type PrivacyReport,
  EXAMPLE_UNIT,
  checkNumber,
  checkOptions,
  createRandom,
  createTrials,
  spareDelta,
} from '@privgrad/core';
import { type Repeats, repeatLaw } from './repeats';
import { searchDefinitions, searchMechanism } from './search-event';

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
  /** What the whole search costs. It uses less of `delta` where the ledger must have room for more. */
  readonly epsilon: number;
  readonly delta: number;
  /** Each trial takes one of these at random. */
  readonly candidates: readonly C[];
  /**
   * Trains and scores one candidate; higher is better. The score must come from public data or from
   * released values. It builds its own model and optimizer, and shows nothing of itself.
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
  /** The report to save with the winner. It covers the ledger's other entries too. */
  readonly report: PrivacyReport;
  /** What the search alone cost. */
  readonly epsilon: number;
  readonly delta: number;
  /** The statement of `report`. */
  readonly statement: string;
}

const OPTIONS = [
  ...['ledger', 'epsilon', 'delta', 'candidates', 'trial', 'discard'],
  ...['meanTrials', 'repeats', 'adjacency', 'unit', 'seed'],
];

const SEEDED =
  'A fixed seed was used for the search, which gives away the number of its trials. Do not publish ' +
  'its result.';
const LIMITS = [
  "The trials' scores must come from public data or from released values. The other trials, their " +
    'number and the time taken must stay secret.',
];

/** The δ to use, of that which was given. */
function deltaWithin(ledger: Ledger, { epsilon, delta }: Required<Budget>): number {
  const cap = ledger.budget;
  const isFiltered = cap !== undefined || ledger.commitments().some(({ plan }) => plan);
  const spare = isFiltered ? spareDelta(ledger, cap?.delta ?? delta) : delta;
  // The filter can add later plans of any kind to this one only if it leaves most of the cap's δ.
  const sparing = cap && epsilon < cap.epsilon ? cap.delta / 100 : delta;
  // The accountant rounds δ up, and would find no ε at exactly the search's own.
  return (1 - 1e-7) * Math.min(delta, spare, sparing);
}

/** The pair to report for the whole ledger. Other entries need some δ besides the search's. */
function totalOn(ledger: Ledger, own: Required<Budget>): Required<Budget> {
  if (ledger.entries().length === 1) return own;
  const deltas = ledger.budget ? [ledger.budget.delta] : [2, 10, 100].map((n) => n * own.delta);
  const usable = (delta: number): boolean => delta < 1 && ledger.epsilon(delta) < Infinity;
  const delta = deltas.find(usable) ?? own.delta;
  return { epsilon: ledger.epsilon(delta), delta };
}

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
    unit = EXAMPLE_UNIT,
  } = options;
  const epsilon = checkNumber('epsilon', options.epsilon, { above: 0 });
  const delta = checkNumber('delta', options.delta, { above: 0, below: 1 });
  if (
    typeof ledger?.reserve !== 'function' ||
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
  const cost = { epsilon, delta: deltaWithin(ledger, { epsilon, delta }) };
  const budget = law.trialBudget(cost.epsilon, cost.delta);
  checkNumber("A trial's epsilon", budget.epsilon, {
    above: 0,
    hint: 'Raise epsilon, or lower delta.',
  });
  const random = createRandom(options.seed);

  const entry = {
    label: 'hyper-parameter search',
    name: `Searching among ${candidates.length} candidate settings`,
    mechanism: searchMechanism(adjacency, cost),
    unit,
    caveats: options.seed === undefined ? [] : [SEEDED],
    // Always true: if it followed the trials that were drawn, the flag itself would reveal which
    // they were.
    revealsCount: true,
  };
  const reservation = ledger.reserve(entry, { definitions: searchDefinitions });
  const trials = createTrials(ledger, reservation, budget);
  let best: { candidate: C; score: number; value: T; own: Ledger } | undefined;
  const refusals: unknown[] = [];
  try {
    for (let left = law.draw(random); left > 0; left--) {
      const candidate = candidates[random.integer(candidates.length)];
      const ran = await trials.run((own) => trial(candidate, { ledger: own, delta: budget.delta }));
      // A refused trial is one that loses to every other, which the proof allows. It must not end
      // the search or be drawn again, since either would change the law of the number of trials.
      if ('refusal' in ran) {
        refusals.push(ran.refusal);
        continue;
      }
      const { score, value } = ran.result ?? {};
      if (typeof score !== 'number') {
        throw new TypeError('A trial must resolve with { score, value }, where score is a number.');
      }
      const own = ran.ledger;
      const result = { candidate, score: Number.isNaN(score) ? -Infinity : score, value, own };
      const loser = !best || result.score > best.score ? best : result;
      if (loser === best) best = result;
      if (loser) discard?.(loser.value);
    }
  } finally {
    trials.end();
  }
  if (!best) throw refusals[0];
  if (refusals.length > 0) {
    console.warn(`privgrad: some trials were refused, and lost. Keep that secret. ${refusals[0]}`);
  }
  if (best.score === -Infinity) {
    console.warn('privgrad: no trial had a finite score, so the search compared nothing.');
  }
  const { own, ...winner } = best;
  const how = [
    `This is the best of a secret, random number of trials (${repeats}, mean ${mean}). Chosen that ` +
      `way, it costs (ε = ${epsilon}, δ = ${delta}). The next lines describe the winning trial.`,
  ];
  const total = totalOn(ledger, { epsilon, delta });
  const report = trials.publish(own, winner, { ...total, how, limits: LIMITS });
  return { ...winner, report, epsilon, delta, statement: report.statement };
}
