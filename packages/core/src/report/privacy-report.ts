import { epsilonToJson } from '@privgrad/accounting';
import { version } from '../../package.json';
import { TRAINING_LABEL } from '../contracts/labels';
import type { Ledger, LedgerEntry } from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';
import { sharedState } from '../contracts/shared-state';
import type { Subject } from '../contracts/subject';
import { composeEntries } from '../ledger/plans';
import { type ReleaseFacts, statementOf } from './statement';

/** Why a run ended, or `running` if it has not. */
export type RunStatus = 'running' | 'completed' | 'budget' | 'aborted' | 'stopped' | 'failed';

/**
 * The guarantee of a trained model. Everything in it may be published. The fields after `entries`
 * are missing from the first reports that were stored.
 */
export interface PrivacyReport {
  /** An upper bound for everything on the ledger. In JSON, Infinity is the string "Infinity". */
  readonly epsilon: number;
  readonly delta: number;
  /** The noise's standard deviation over the sensitivity, before any schedule. */
  readonly noiseMultiplier: number;
  /** The steps that this run took. */
  readonly steps: number;
  /** The chance that a unit is in a batch, under Poisson sampling. */
  readonly samplingRate?: number;
  readonly status: RunStatus;
  /** The guarantee and its assumptions, in words. */
  readonly statement: string;
  /** The ledger's entries, from which ε can be recomputed. */
  readonly entries: readonly LedgerEntry[];
  /** The place in `entries` of this run or search, once it has released something. */
  readonly ownEntry?: number;
  /** What is protected, as in "any one example". */
  readonly unit?: string;
  /** If set, the guarantee hides what a unit holds, and not that it is in the data. */
  readonly countIsPublic?: boolean;
  /** The sentences of the statement that undo the guarantee, such as that a seed was used. */
  readonly caveats?: readonly string[];
  /** The ledger's cap. */
  readonly cap?: Required<Budget>;
  /** Set on a trial of a search. Its ε is a cost and no guarantee, so in JSON it is "Infinity". */
  readonly trial?: boolean;
  readonly subject?: Subject;
  /** The model's file and its SHA-256, for the weights as they were when the report was made. */
  readonly model?: { readonly file: string; readonly sha256: string };
  /** The day of the report in UTC, as YYYY-MM-DD. An hour would tell how long the run took. */
  readonly date?: string;
  /** What made the report, with its version. */
  readonly software?: string;
}

/** The parts of a report that its ledger does not give. */
interface ReportParts extends Pick<
  PrivacyReport,
  | 'epsilon'
  | 'delta'
  | 'noiseMultiplier'
  | 'steps'
  | 'samplingRate'
  | 'status'
  | 'subject'
  | 'model'
> {
  /** This release's entry, as it was reserved. */
  readonly entry: LedgerEntry;
  readonly facts: ReleaseFacts;
}

/** The newest report on each trial's ledger, from which a search describes its winner. */
export const trialReports = sharedState('trialReports', () => new WeakMap<object, ReportParts>());

/**
 * A run in a ledger of version 1 does not say whether it reveals the count, so assume that it does.
 */
const revealsCount = (entry: LedgerEntry): boolean =>
  entry.revealsCount ?? entry.label === TRAINING_LABEL;

function toJSON(this: PrivacyReport): object {
  const epsilon = epsilonToJson(this.trial ? Infinity : this.epsilon);
  return { format: 'privgrad-report', version: 1, ...this, epsilon };
}

/** Reports on a release and on the ledger that holds it. */
export function createReport(ledger: Ledger, parts: ReportParts): PrivacyReport {
  if (ledger.trial) trialReports.set(ledger.trial, parts);
  const { entry, facts, epsilon, delta, ...rest } = parts;
  const entries = ledger.entries();
  const isOwn = ({ label, name, plan }: LedgerEntry): boolean =>
    label === entry.label && plan === entry.plan && name === entry.name;
  const released = parts.steps > 0 || parts.status === 'completed';
  const own = released ? entries.findLastIndex(isOwn) : -1;
  const { adjacency } = entries.length > 0 ? composeEntries(entries) : facts;
  const countIsPublic = adjacency !== 'add-remove' || [entry, ...entries].some(revealsCount);
  const others = entries.filter((_, i) => i !== own);
  const ownCaveats = new Set([...facts.caveats, ...(entries[own]?.caveats ?? [])]);
  const inherited = others.flatMap(({ label, name = label, caveats = [] }) =>
    caveats.flatMap((caveat) =>
      ownCaveats.has(caveat) ? [] : `From another release on this ledger (${name}): ${caveat}`,
    ),
  );
  const caveats = [...new Set([...ownCaveats, ...inherited])];
  const report: PrivacyReport = {
    epsilon,
    delta,
    ...rest,
    statement: statementOf({
      ...facts,
      caveats,
      adjacency,
      epsilon,
      delta,
      countIsPublic,
      ledger,
      entries,
      others,
    }),
    entries,
    ownEntry: own < 0 ? undefined : own,
    unit: facts.unit,
    countIsPublic,
    caveats,
    cap: ledger.trial ? undefined : ledger.budget,
    trial: ledger.trial && true,
    date: new Date().toISOString().slice(0, 10),
    software: `@privgrad/core ${version}`,
  };
  return Object.defineProperty(report, 'toJSON', { value: toJSON });
}

const CHANGED =
  'The weights were changed after this report was made. It holds for them only if that change did ' +
  'not use the private data.';

/** The JSON of a report, for the model file with this hash. It says so if that is another model. */
export function reportFor(report: PrivacyReport, model: PrivacyReport['model'] & object): object {
  // A user may pass some other object as the report. It is saved unchanged.
  if (!Array.isArray(report?.entries)) return report;
  const changed = report.model?.file === model.file && report.model.sha256 !== model.sha256;
  if (!changed || report.caveats?.includes(CHANGED)) return jsonOf({ ...report, model });
  const statement = report.statement.replace('\n\nLimits:\n', `$&- ${CHANGED}\n`);
  return jsonOf({ ...report, model, statement, caveats: [CHANGED, ...(report.caveats ?? [])] });
}

/** A report that was read from JSON has its ε as text if that is infinite. */
const jsonOf = (report: PrivacyReport): object =>
  toJSON.call({ ...report, epsilon: Number(report.epsilon ?? Infinity) });
