import {
  type Accountant,
  type Mechanism,
  type PrivacyEvent,
  composeMechanisms,
} from '@privgrad/accounting';
import type { PrivacyReport } from '@privgrad/core';

export type Point = readonly [x: number, y: number];

const CHECKPOINTS = 24;

function lengthOf(event: PrivacyEvent): number {
  if (event.kind === 'repeated') return event.count * lengthOf(event.event);
  return event.kind === 'composed' ? event.events.reduce((n, e) => n + lengthOf(e), 0) : 1;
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
  const { entries, steps, delta, epsilon } = report;
  const own = entries.findLast(({ label }) => label === 'training');
  if (!own || steps === 0 || lengthOf(own.mechanism.event) !== steps) return [];
  const after = (step: number): Mechanism =>
    composeMechanisms(
      entries.map((entry) =>
        entry === own
          ? { ...own.mechanism, event: beginningOf(own.mechanism.event, step) }
          : entry.mechanism,
      ),
    );
  // ε rises fastest at first, so the points crowd there.
  const at = Array.from({ length: CHECKPOINTS }, (_, i) =>
    Math.round(steps * (i / CHECKPOINTS) ** 1.5),
  );
  const early = [...new Set(at)].filter((step) => step < steps);
  const points = early.map((step): Point => [
    step,
    Math.min(epsilon, accountant.epsilon(after(step), delta)),
  ]);
  return [...points, [steps, epsilon]];
}

/** Upper bounds on ε against log₁₀ δ, wherever ε is finite. */
export function epsilonOverDelta(report: PrivacyReport, accountant: Accountant): Point[] {
  const all = composeMechanisms(report.entries.map(({ mechanism }) => mechanism));
  const least = Math.max(-99, Math.floor(Math.log10(report.delta)) - 3);
  const points = Array.from({ length: 17 }, (_, i): Point => {
    const power = least + ((-1 - least) * i) / 16;
    return [power, accountant.epsilon(all, 10 ** power)];
  });
  return points.filter(([, epsilon]) => Number.isFinite(epsilon));
}
