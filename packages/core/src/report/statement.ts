import type { Adjacency } from '@privgrad/accounting';
import { roundUp } from '@privgrad/accounting/numerics';
import type { Ledger, LedgerEntry } from '../contracts/ledger';
import type { Sampler } from '../contracts/sampler';
import { groupPlans, isFiltering } from '../ledger/plans';

/** What a statement says of one release, besides what its ledger says. */
export interface ReleaseFacts extends Pick<Sampler, 'unit' | 'wording'> {
  readonly adjacency: Adjacency;
  /** What the figure holds for. */
  readonly covers: string;
  /** How the release was made. */
  readonly how: readonly string[];
  /** What undoes the guarantee. */
  readonly caveats: readonly string[];
  /** Other limits of this release. */
  readonly limits: readonly string[];
}

/** What the statement is made of. */
interface StatementFacts extends ReleaseFacts {
  readonly epsilon: number;
  readonly delta: number;
  readonly countIsPublic: boolean;
  readonly ledger: Ledger;
  /** The ledger's entries, and those of them that are not this release. */
  readonly entries: readonly LedgerEntry[];
  readonly others: readonly LedgerEntry[];
}

export const SEED_CAVEAT =
  'A fixed seed was used. Whoever knows it can remove the noise, so do not publish this model.';
export const LOGS_CAVEAT = 'The non-private logs were switched on, and are not covered.';

const NEIGHBOURS: Record<Adjacency, string> = {
  'add-remove': 'adding or removing',
  'zero-out': 'blanking out the contribution of',
  'replace-one': 'replacing',
};
const PRESENCE =
  'The number of examples is public, so the guarantee hides what an example holds, and not that ' +
  'it is in the data.';
const OVERLAP = 'A person who has several examples is protected less.';

/** ε to four significant digits, never rounded down. */
export function formatEpsilon(epsilon: number): string {
  return String(roundUp(epsilon));
}

const pair = (epsilon: number, delta: number): string =>
  `(ε = ${formatEpsilon(epsilon)}, δ = ${delta.toExponential()})`;

function headline(facts: StatementFacts): string {
  const { epsilon, delta, adjacency, unit, countIsPublic, wording, ledger } = facts;
  if (ledger.trial) {
    return (
      'This is one trial of a search, and its own ε does not hold for it: being chosen as the best ' +
      'reveals more. Do not publish this report. Save the model with the report that the search gives.'
    );
  }
  if (epsilon === Infinity) {
    return 'This model is NOT private: ε = Infinity. Use that only for debugging.';
  }
  // If the number of rows is public, it alone tells a data set from one with a row removed, so an
  // add-remove guarantee would be false. The same analysis still proves a zero-out guarantee: with
  // the settings fixed, a unit whose contribution is blanked acts like an absent one.
  const narrowed = countIsPublic && adjacency === 'add-remove';
  const basis = narrowed ? 'zero-out adjacency, from an analysis for add-remove' : adjacency;
  return [
    `This model is ${pair(epsilon, delta)}-differentially private: ` +
      `${NEIGHBOURS[narrowed ? 'zero-out' : adjacency]} ${unit} makes no outcome more than e^ε ` +
      `times as likely, plus δ (${basis} adjacency).`,
    ...(countIsPublic ? [wording?.presence ?? PRESENCE] : []),
    `This covers ${facts.covers}.`,
  ].join(' ');
}

/** What the total ε of several releases assumes about how they were chosen. */
function assumptionsOf({ ledger, entries }: StatementFacts): (string | false | undefined)[] {
  if (entries.length < 2) return [];
  const [first] = groupPlans(entries);
  const unchecked = first.length > 1 && first.some(({ plan }) => plan === undefined);
  const filtered = isFiltering(entries);
  const cap = ledger.budget;
  return [
    unchecked &&
      `The total assumes that ${filtered ? `the first ${first.length}` : 'the'} releases on this ` +
        'ledger, with their noise and steps, were decided before any of their results was seen. ' +
        'A new ledger with a cap does not need that.',
    filtered &&
      'The later releases on this ledger passed a privacy filter, so they may have been chosen ' +
        'after seeing earlier results. The total assumes that, had those results been different, ' +
        'no more would have been spent, and on no other kind of release. ' +
        (cap
          ? `The ledger's cap, ${pair(cap.epsilon, cap.delta)}, does not assume that: if in doubt, cite the cap.`
          : 'Only a ledger with a cap enforces a limit.'),
    // A user's own implementation of `Ledger` may lack `records`.
    ledger.records?.().some(({ shortened }) => shortened) &&
      'A release on this ledger ended early and gave back the rest of its budget. The total, and any cap, ' +
        'assume that no result decided its end.',
    new Set(entries.map(({ mechanism }) => mechanism.adjacency === 'replace-one')).size > 1 &&
      'The releases on this ledger differ in adjacency. The total assumes that no result decided that.',
  ];
}

/** The guarantee and its assumptions, in words. */
export function statementOf(facts: StatementFacts): string {
  const { others, wording } = facts;
  const names = others.map(({ label, name = label }) => name);
  const how = [
    ...facts.how,
    names.length > 0 && `ε includes the ledger's other entries: ${names.join('; ')}.`,
  ];
  const limits = [
    ...facts.caveats,
    ...facts.limits,
    ...assumptionsOf(facts),
    'The initial weights and optimizer state, preprocessing and settings must not depend on the private data, except ' +
      'through releases on this ledger. Tuning on it costs privacy that is not counted here.',
    wording?.overlap ?? OVERLAP,
    'Side channels, such as timing and the rounding of floating-point arithmetic, are not covered.',
  ];
  const bullets = (lines: readonly (string | false | undefined)[]): string =>
    lines.flatMap((line) => (line ? [`- ${line.replace(/\s*\n\s*/g, ' ')}`] : [])).join('\n');
  return `${headline(facts)}\n\nHow it was trained:\n${bullets(how)}\n\nLimits:\n${bullets(limits)}`;
}
