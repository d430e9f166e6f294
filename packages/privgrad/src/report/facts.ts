import { type Adjacency, type PrivacyEvent, epsilonFromJson } from '@privgrad/accounting';
import {
  type LedgerEntry,
  type PrivacyReport,
  TRAINING_LABEL,
  checkStoredReport,
} from '@privgrad/core';

/** A report, with what the first stored reports leave out worked out from their entries. */
export interface ReportFacts extends PrivacyReport {
  readonly adjacency: Adjacency;
  readonly countIsPublic: boolean;
  readonly caveats: readonly string[];
  /** Whether its statement dates from before public counts and privacy filters were stated. */
  readonly isLegacy: boolean;
}

/** The first stored ledgers noted the seed of a one-off release in its label alone. */
const SEED_MARK = / \(seeded: .*\)$/;

/** An entry's label, without any note of a seed. */
export const bareLabel = ({ label }: LedgerEntry): string => label.replace(SEED_MARK, '');

function caveatsOf(entry: LedgerEntry): readonly string[] {
  if (entry.caveats?.length || !SEED_MARK.test(entry.label)) return entry.caveats ?? [];
  return [`${bareLabel(entry)} used a fixed seed. Whoever knows it can remove its noise.`];
}

/** The number of steps that an event is accounted as. */
export function lengthOf(event: PrivacyEvent): number {
  if (event.kind === 'repeated') return event.count * lengthOf(event.event);
  return event.kind === 'composed' ? event.events.reduce((n, e) => n + lengthOf(e), 0) : 1;
}

/** The adjacency that `composeMechanisms` would give, but also for events that it does not know. */
function adjacencyOf(entries: readonly LedgerEntry[]): Adjacency {
  const isUsed = (adjacency: Adjacency): boolean =>
    entries.some(({ mechanism: m }) => m.adjacency === adjacency && lengthOf(m.event) > 0);
  return (['replace-one', 'zero-out'] as const).find(isUsed) ?? 'add-remove';
}

/** Checks a report or a parsed `privacy.json`. What it does not record is read as the weaker claim. */
export function factsOf(given: PrivacyReport): ReportFacts {
  if (
    given?.statement === undefined &&
    given?.entries === undefined &&
    !('version' in Object(given))
  ) {
    throw new TypeError('privacyReportHtml needs the report of a run, or its parsed privacy.json.');
  }
  checkStoredReport(
    given,
    (fault) =>
      new TypeError(
        `This privacy report is damaged: ${fault}. Restore its privacy.json from a copy.`,
      ),
  );
  const entries: readonly LedgerEntry[] = given.entries;
  const adjacency = adjacencyOf(entries);
  const isLegacy = given.countIsPublic === undefined;
  const lastRun = entries.findLastIndex(({ label }) => label === TRAINING_LABEL);
  const stated = given.caveats ?? [];
  const isUnstated = (caveat: string): boolean => !stated.some((one) => one.endsWith(caveat));
  return {
    ...given,
    epsilon: given.epsilon === Infinity ? Infinity : epsilonFromJson(given.epsilon),
    ownEntry: isLegacy && given.steps > 0 && lastRun >= 0 ? lastRun : given.ownEntry,
    unit: given.unit ?? entries.findLast(({ unit }) => unit)?.unit,
    adjacency,
    countIsPublic: adjacency !== 'add-remove' || (given.countIsPublic ?? true),
    caveats: [...new Set([...stated, ...entries.flatMap(caveatsOf).filter(isUnstated)])],
    isLegacy,
  };
}
