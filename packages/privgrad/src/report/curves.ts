import type { Accountant, PrivacyEvent } from '@privgrad/accounting';
import { type LedgerEntry, type PrivacyReport, TRAINING_LABEL } from '@privgrad/core';
import { totalEpsilon } from './bounds';
import { factsOf, lengthOf } from './facts';

export type Point = readonly [x: number, y: number];

const isFiltered = (entries: readonly LedgerEntry[]): boolean => entries.some(({ plan }) => plan);

/** Each point of the curve over steps composes the whole ledger, so a costly one gets fewer points. */
function isCostly(entries: readonly LedgerEntry[]): boolean {
  const events = entries.map(({ mechanism }) => mechanism.event);
  const parts = events.flatMap((event) => (event.kind === 'composed' ? event.events : event));
  return isFiltered(entries) || parts.length > 4 || lengthOf({ kind: 'composed', events }) > 2000;
}

/** An event that covers at least the first `steps` steps of this one. */
function beginningOf(event: PrivacyEvent, steps: number): PrivacyEvent {
  if (steps <= 0) return { kind: 'composed', events: [] };
  if (event.kind === 'repeated') {
    return { ...event, count: Math.min(event.count, Math.ceil(steps / lengthOf(event.event))) };
  }
  if (event.kind !== 'composed') return event;
  let left = steps;
  const events = event.events.map((part) => {
    const taken = beginningOf(part, left);
    left -= lengthOf(part);
    return taken;
  });
  return { ...event, events };
}

/**
 * Upper bounds on ε after some of the run's steps, the ledger's other entries included. There are
 * none if the run was not accounted step by step.
 */
export function epsilonOverSteps(report: PrivacyReport, accountant: Accountant): Point[] {
  const { entries, steps, delta, epsilon, ownEntry = -1 } = factsOf(report);
  const own: LedgerEntry | undefined = entries[ownEntry];
  if (own?.label !== TRAINING_LABEL || lengthOf(own.mechanism.event) !== steps) return [];
  const after = (step: number): LedgerEntry[] => {
    const mechanism = { ...own.mechanism, event: beginningOf(own.mechanism.event, step) };
    return entries.map((entry, i) => (i === ownEntry ? { ...own, mechanism } : entry));
  };
  const length = isCostly(entries) ? 8 : 24;
  // ε rises fastest at first, so the points crowd there.
  const at = Array.from({ length }, (_, i) => Math.round(steps * (i / length) ** 1.5));
  const early = [...new Set(at)].filter((step) => step < steps);
  const total = totalEpsilon(accountant);
  const points = early.map((step): Point => [step, Math.min(epsilon, total(after(step), delta))]);
  return [...points, [steps, epsilon]];
}

/** Upper bounds on ε against log₁₀ δ, wherever ε is finite. The stated pair is among them. */
export function epsilonOverDelta(report: PrivacyReport, accountant: Accountant): Point[] {
  const { entries, epsilon, delta } = report;
  const stated = Math.log10(delta);
  // A δ below the stated one costs a composition, as does every δ of a filtered total.
  const length = stated >= -1 ? 0 : isFiltered(entries) ? 5 : 20;
  const larger = Array.from({ length }, (_, i) => -1 + ((stated + 1) * i) / length);
  const smaller = [stated - 1, stated - 2].filter((power) => power > -99);
  const total = totalEpsilon(accountant);
  const points = [...smaller, ...larger].map((power): Point => [
    power,
    Math.min(power > stated ? epsilon : Infinity, total(entries, 10 ** power)),
  ]);
  const finite = points.filter(([, bound]) => Number.isFinite(bound));
  return [...finite, [stated, epsilon] as const].sort((a, b) => a[0] - b[0]);
}

/** Joins bounds on a monotone curve by stairs. A straight line could pass under the curve. */
export function stairsOver(points: readonly Point[]): Point[] {
  return points.flatMap(([x, y], i): Point[] => {
    if (i === 0) return [[x, y]];
    const [lastX, lastY] = points[i - 1];
    return [y > lastY ? [lastX, y] : [x, lastY], [x, y]];
  });
}
