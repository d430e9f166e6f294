// A run's steps, stored as segments of consecutive steps with one noise multiplier.
import type { Segment } from '../contracts/declarations';

/** Adds steps at the end, joining them to the last segment if the noise is the same. */
export function appendSteps(segments: Segment[], noiseMultiplier: number, steps = 1): Segment[] {
  const same = segments.at(-1)?.noiseMultiplier === noiseMultiplier;
  segments.push({ noiseMultiplier, steps: steps + (same ? (segments.pop()?.steps ?? 0) : 0) });
  return segments;
}

/** The first `steps` steps. */
export function firstSteps(segments: readonly Segment[], steps: number): Segment[] {
  const kept: Segment[] = [];
  let left = steps;
  for (const segment of segments) {
    if (left <= 0) break;
    kept.push({ ...segment, steps: Math.min(segment.steps, left) });
    left -= segment.steps;
  }
  return kept;
}

/** How many steps the segments hold. */
export function stepsIn(segments: readonly Segment[]): number {
  return segments.reduce((sum, { steps }) => sum + steps, 0);
}
