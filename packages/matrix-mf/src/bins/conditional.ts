import { pldAccountant, type Mechanism, type PrivacyEvent } from '@privgrad/accounting';
import { historiesOf, type Direction, type StepHistory, type StepPair } from './hazards';
import type { Mixture } from './mixture';

const GROUPS = 8;
const LEVELS = 16;
/** Limits on the tail bounds for each σ, and on the work that all σ share. */
const MAX_TAILS = 20_000;
const MAX_WORK = 2e7;

/** The histories of a run's steps, or `undefined` if conditional composition would be too slow. */
export function affordableHistories(mixture: Mixture): StepHistory[] | undefined {
  const { steps, bands, bins } = mixture;
  const tails = steps * bands;
  if (bins === 1 || tails > MAX_TAILS || tails * bins > MAX_WORK) return undefined;
  return historiesOf(mixture, 5 * tails <= MAX_TAILS && 5 * tails * bins ** 2 <= MAX_WORK);
}

/**
 * One mixture of few components that dominates all of these. Moving weight to a higher mean never
 * lowers the loss, in either direction (Schuchardt and Kalinin, Lemma 4.2).
 */
export function envelopeOf(pairs: readonly StepPair[]): StepPair {
  let means = [...new Set(pairs.flatMap((pair) => pair.means))].sort((a, b) => a - b);
  if (means.length > LEVELS) {
    const [all, low, high] = [means, means[0], means.at(-1)!];
    const marks = Array.from({ length: LEVELS - 1 }, (_, k) => (k / (LEVELS - 1)) ** 1.5);
    const below = marks.map((mark) => all.findLast((x) => x <= low + mark * (high - low))!);
    means = [...new Set([...below, high])];
  }
  // The most weight that any step has above each level.
  const above = means.map((level) =>
    pairs.reduce((most, pair) => {
      const mass = pair.weights.reduce((sum, w, i) => (pair.means[i] > level ? sum + w : sum), 0);
      return Math.min(1, Math.max(most, mass));
    }, 0),
  );
  return { means, weights: above.map((mass, k) => Math.max(0, (above[k - 1] ?? 1) - mass)) };
}

/** The composition of the steps' pairs, with runs of neighbouring steps sharing an envelope. */
export function composePairs(pairs: readonly StepPair[], sigma: number): Mechanism {
  const size = Math.ceil(pairs.length / GROUPS);
  const events: PrivacyEvent[] = [];
  for (let from = 0; from < pairs.length; from += size) {
    const group = pairs.slice(from, from + size);
    const { means: sensitivities, weights: probabilities } = envelopeOf(group);
    events.push({
      kind: 'repeated',
      count: group.length,
      event: { kind: 'gaussian-mixture', standardDeviation: sigma, sensitivities, probabilities },
    });
  }
  return { adjacency: 'add-remove', event: { kind: 'composed', events } };
}

/**
 * An upper bound on δ(ε) in one direction, where the pairs fail with probability `failure`. It is
 * sharpest at δ = 2 × `failure`. The true curve is convex in e^ε, so chords between bounds are bounds.
 */
export function conditionalCurve(
  composed: Mechanism,
  failure: number,
  direction: Direction,
): (epsilon: number) => number {
  const accountant = pldAccountant({ onlyDirection: direction });
  const points = [Math.min(0.9, 1000 * failure), 1.2 * failure, 0.8 * failure].map((delta) => ({
    epsilon: accountant.epsilon(composed, delta),
    delta: delta + failure,
  }));
  return (epsilon) => {
    const at = points.findLastIndex((point) => point.epsilon <= epsilon);
    const [left, right] = [points[at], points[at + 1]];
    if (!left || !right || right.epsilon > 700) return left?.delta ?? 1;
    const along = Math.expm1(epsilon - left.epsilon) / Math.expm1(right.epsilon - left.epsilon);
    return left.delta + along * (right.delta - left.delta);
  };
}
