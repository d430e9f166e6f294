import { type Dots, readDots } from './dots';
import { type Direction, discretise, type Factor, tiltForDelta } from './pass';

// Everything in this file affects only how tight a bound is. Any plan gives a true bound.

/** Losses above this count as infinite. */
export const MAX_LOSS = 1e8;

/** Roughly where the answer lies. */
export interface Focus {
  readonly epsilon: number;
  readonly delta: number;
  readonly tilt: number;
}

/** How finely to compute. */
export interface Plan {
  /** The size of ε that errors are measured against. */
  readonly scale: number;
  readonly spacing: number;
  readonly tilts: readonly [number, number];
  /** The highest loss of one step that is told apart from infinity. */
  readonly ceiling: number;
  dotsOf(curve: (epsilon: number) => number): Dots;
}

export function totalSteps(factors: readonly Factor[]): number {
  return factors.reduce((sum, { count }) => sum + count, 0);
}

/** The standard deviation that the total loss would have if every step were Gaussian. */
export function spreadOf(factors: readonly Factor[]): number {
  const sum = factors.reduce((sum, { profile, count }) => sum + count * profile.remove(0) ** 2, 0);
  return Math.sqrt(2 * Math.PI * sum);
}

/** A first focus for a query at `delta`: a Chernoff bound from a few dots on each curve. */
export function survey(
  factors: readonly Factor[],
  directions: readonly Direction[],
  delta: number,
): Focus {
  const floor = delta / (3 * totalSteps(factors));
  const chains = discretise(factors, directions, (curve) => {
    const start = Math.max(curve(0), 1e-15);
    const dots = readDots(curve, (epsilon) => 1.3 * epsilon + start, floor, MAX_LOSS);
    // A curve with mass at infinity levels off, and its flat part says nothing about the scale.
    const level = dots.deltas.at(-1)! + floor;
    const end = dots.deltas.findIndex((value) => value <= level) + 1;
    return { epsilons: dots.epsilons.slice(0, end), deltas: dots.deltas.slice(0, end) };
  });
  const bounds = chains.map((chain) => tiltForDelta(chain, delta, [1e-9, 1e15]));
  const worst = bounds.reduce((a, b) => (b.epsilon > a.epsilon ? b : a));
  return { epsilon: worst.epsilon || 0, delta, tilt: worst.tilt };
}

/** Plans move in steps, so that nearby queries share one and their results vary smoothly. */
function quantise(value: number): number {
  return 2 ** (Math.round(2 * Math.log2(value)) / 2);
}

/**
 * A plan that aims at a relative error of `tolerance` in ε. Moving losses to dots d apart adds a
 * variance of about d²/6, and a variance V raises ε by about V/2 times the rate at which ln δ falls.
 */
export function planFor(
  focus: Focus,
  steps: number,
  spread: number,
  tolerance: number,
  maxSpacing = Infinity,
): Plan {
  const scale = quantise(Math.max(focus.epsilon, 0.1 * spread, 1e-12));
  const gaussianRate = (2 * Math.max(1, -Math.log(focus.delta))) / scale;
  const rate = quantise(1 + Math.max(Math.min(focus.tilt, 1000 / scale), gaussianRate));
  const variance = (2 * tolerance * scale) / rate;
  // Rounding every loss up by a whole cell costs steps·spacing, which is less when ε is huge.
  const byVariance = Math.min(Math.sqrt(variance / (0.3 * steps)), 2 * tolerance * scale);
  const spacing = quantise(Math.min(maxSpacing, Math.max(byVariance, (tolerance * scale) / steps)));
  const ceiling = 1.5 * scale + Math.min(12, 2 * scale + 5 * quantise(spread));
  const floor = quantise((0.1 * tolerance * focus.delta) / steps);
  // Far out, a dot's error need only be small beside its own loss.
  const next = (epsilon: number): number => {
    const curved = Math.sqrt((6 * tolerance * epsilon) / rate);
    const gap = Math.min(
      2 * Math.sqrt(tolerance) * epsilon,
      Math.max(curved, 2 * tolerance * epsilon),
    );
    return (Math.round(epsilon / spacing) + Math.max(1, Math.floor(gap / spacing))) * spacing;
  };
  return {
    scale,
    spacing,
    ceiling,
    tilts: [1e-2 / scale, Math.min(2e4 / scale, 4 / (spacing * steps ** 0.4))],
    dotsOf: (curve) => readDots(curve, next, floor, ceiling),
  };
}
