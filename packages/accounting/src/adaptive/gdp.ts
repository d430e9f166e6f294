import type { Accountant } from '../accountant';
import type { Adjacency, Mechanism } from '../events';
import { normalQuantile } from '../numerics/normal';
import { epsilonOfCurve } from '../numerics/search';
import { reachOf } from '../pairs';
import { type Step, termsOf } from '../terms';

const GRID_POINTS = 160;
/** e^ε must stay finite. */
const LARGEST_EPSILON = 600;

/** A point of a privacy profile δ(ε). `expm1` is e^ε − 1, which keeps its digits at a small ε. */
interface Point {
  readonly expm1: number;
  readonly delta: number;
}

/** The Gaussian mechanism that is exactly μ-GDP under an adjacency. */
export function gaussianOf(mu: number, adjacency: Adjacency): Mechanism {
  const noiseMultiplier = Math.min(reachOf(adjacency) / mu, 1e150);
  return { adjacency, event: { kind: 'gaussian', noiseMultiplier } };
}

/** Whether a mechanism is made of Gaussian releases with no sampling. */
export function isGaussian(mechanism: Mechanism): boolean {
  return termsOf(mechanism).every(({ step }) => step.kind === 'gaussian');
}

/** The μ of Gaussian steps with no amplification by sampling; `Infinity` if any step is not Gaussian. */
function unamplifiedMu(mechanism: Mechanism): number {
  const precisionOf = (step: Step): number => {
    const release = step.kind === 'poisson' ? step.event : step;
    return release.kind === 'gaussian' ? release.noiseMultiplier ** -2 : Infinity;
  };
  const sum = termsOf(mechanism).reduce(
    (all, { step, count }) => all + count * precisionOf(step),
    0,
  );
  return reachOf(mechanism.adjacency) * Math.sqrt(sum);
}

const negativeSlope = (a: Point, b: Point): number => (a.delta - b.delta) / (b.expm1 - a.expm1);

/** The lower convex hull. A profile is convex in e^ε, so it lies under the hull of its bounds. */
function hullOf(points: readonly Point[]): Point[] {
  const hull: Point[] = [];
  for (const point of points) {
    while (
      hull.length > 1 &&
      negativeSlope(hull.at(-2)!, hull.at(-1)!) <= negativeSlope(hull.at(-1)!, point)
    ) {
      hull.pop();
    }
    hull.push(point);
  }
  return hull;
}

/**
 * The least μ whose curve, `tail` + (1 − `tail`)·δ_μ(ε), lies above the chord between two points.
 * The chord is the line p − e^ε·q of a test with true-positive rate p and false-positive rate q.
 */
function muAboveChord(from: Point, to: Point, tail: number): number {
  const q = negativeSlope(from, to);
  const p = from.delta + (1 + from.expm1) * q;
  if (p <= tail) return 0;
  if (!(q > 0 && p < 1)) return Infinity;
  return normalQuantile((p - tail) / (1 - tail)) - normalQuantile(q / (1 - tail));
}

/**
 * A μ for Gaussian differential privacy, outside an event of probability `tail`. Sampled steps need
 * that exception: in the rare event that a unit is in every batch, sampling gives no amplification.
 *
 * Guarantee: at every ε ≥ 0 and in both directions, the mechanism's δ is at most
 * `tail` + (1 − `tail`)·δ_μ(ε). So it is a post-processing of a mechanism that gives everything away
 * with probability `tail`, and is otherwise μ-GDP. The result is `Infinity` if no μ is found.
 */
export function gdpBound(mechanism: Mechanism, tail: number, accountant: Accountant): number {
  const unamplified = unamplifiedMu(mechanism);
  if (isGaussian(mechanism)) return unamplified;
  const curve =
    accountant.curve?.(mechanism, tail) ?? ((epsilon) => accountant.delta(mechanism, epsilon));
  const end = epsilonOfCurve(curve, tail, LARGEST_EPSILON);
  if (end === 0) return 0;
  if (end > LARGEST_EPSILON) return unamplified;
  // Past `end`, δ is at most `tail`, which every μ covers.
  const hull = hullOf(
    Array.from({ length: GRID_POINTS + 1 }, (_, i): Point => {
      const epsilon = end * (i / GRID_POINTS);
      return { expm1: Math.expm1(epsilon), delta: curve(epsilon) };
    }),
  );
  const mu = Math.max(...hull.slice(1).map((to, i) => muAboveChord(hull[i], to, tail)));
  // The margins round μ up, past the floating-point error of the quantiles.
  return mu < unamplified ? Math.min(unamplified, mu * (1 + 1e-9) + 1e-12) : unamplified;
}
