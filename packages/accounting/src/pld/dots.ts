/** Points on a privacy curve: `deltas[i]` at `epsilons[i]`, which ascend from 0. */
export interface Dots {
  readonly epsilons: number[];
  readonly deltas: number[];
}

/** A privacy loss distribution with few values. */
export interface Atoms {
  /** Ascending. */
  readonly losses: Float64Array;
  readonly logMasses: Float64Array;
  readonly infiniteMass: number;
}

/** Relative allowance for the error in evaluating a profile. */
export const PROFILE_ERROR = 2e-9;

/** Reads `curve` at 0, `next(0)`, … until it falls to `floor` or ε reaches `ceiling`. */
export function readDots(
  curve: (epsilon: number) => number,
  next: (epsilon: number) => number,
  floor: number,
  ceiling: number,
): Dots {
  const dots: Dots = { epsilons: [], deltas: [] };
  for (let epsilon = 0; ; epsilon = next(epsilon)) {
    const delta = Math.min(1, curve(epsilon) * (1 + PROFILE_ERROR));
    if (Number.isNaN(delta)) throw new Error(`A privacy profile is NaN at ε = ${epsilon}.`);
    dots.epsilons.push(epsilon);
    dots.deltas.push(delta);
    if (delta <= floor || !(epsilon < ceiling)) return dots;
  }
}

/**
 * Moves dots down until the lines between them lie below the exact, convex `curve`: each goes onto
 * a short secant that starts at the next dot.
 */
export function lowerDots(curve: (epsilon: number) => number, { epsilons, deltas }: Dots): Dots {
  const lowered = epsilons.map((epsilon, i) => {
    if (i + 1 === epsilons.length) return 0;
    const gap = epsilons[i + 1] - epsilon;
    const ahead = Math.min(gap / 16, 1);
    const at = deltas[i + 1] * (1 - 2 * PROFILE_ERROR);
    const drop = Math.max(0, at - curve(epsilons[i + 1] + ahead) * (1 + PROFILE_ERROR));
    const extended = at - (drop * Math.expm1(-gap)) / Math.expm1(ahead);
    return Math.min(extended, deltas[i] * (1 - 2 * PROFILE_ERROR));
  });
  return { epsilons, deltas: lowered };
}

/**
 * The loss distribution whose curve is the lower convex hull, in α = e^ε, of the dots (Doroshenko
 * et al., "Connect the Dots"). If the dots lie on or above a true curve, so does the hull, and the
 * result dominates that pair under composition.
 *
 * `opposite` is the other direction, which gives the half below ε = 0. The curve is held as its
 * excess over max(0, 1 − α), so small masses keep their digits on both sides.
 */
export function connectDots(own: Dots, opposite: Dots): Atoms {
  const below = opposite.epsilons.length - 1;
  const size = 1 + below + own.epsilons.length;
  const at = new Float64Array(size);
  const excess = new Float64Array(size);
  at[0] = -Infinity;
  for (let i = 1; i <= below; i++) {
    at[below + 1 - i] = -opposite.epsilons[i];
    excess[below + 1 - i] = Math.exp(-opposite.epsilons[i]) * opposite.deltas[i];
  }
  // Both directions have the same value at 0, and no curve rises.
  for (let i = 0, least = opposite.deltas[0]; i < own.epsilons.length; i++) {
    at[below + 1 + i] = own.epsilons[i];
    excess[below + 1 + i] = least = Math.min(least, own.deltas[i]);
  }

  // A vertex's mass is α times its change of slope: `incoming` less `outgoing`, each in two parts.
  const hull = new Int32Array(size);
  const incoming = new Float64Array(size);
  const incomingHinge = new Float64Array(size);
  const masses = new Float64Array(size);
  let top = 0;
  for (let j = 1; j < size; j++) {
    for (; ; top--) {
      const i = hull[top];
      const shrink = Math.exp(at[i] - at[j]);
      const width = -Math.expm1(at[i] - at[j]);
      const slope = (excess[i] - excess[j]) / width;
      const hinge = at[i] >= 0 ? 0 : at[j] <= 0 ? Math.exp(at[j]) : -Math.expm1(at[i]) / width;
      const outgoingHinge = at[j] <= 0 ? Math.exp(at[i]) : hinge * shrink;
      masses[top] = incoming[top] - slope * shrink + (incomingHinge[top] - outgoingHinge);
      if (top > 0 && masses[top] < 0) continue;
      hull[++top] = j;
      incoming[top] = slope;
      incomingHinge[top] = hinge;
      break;
    }
  }
  masses[top] = Math.max(0, incoming[top] + incomingHinge[top]);

  const losses = new Float64Array(top);
  const logMasses = new Float64Array(top);
  let kept = 0;
  for (let k = 1; k <= top; k++) {
    if (masses[k] === 0) continue;
    losses[kept] = at[hull[k]];
    logMasses[kept++] = Math.log(masses[k]);
  }
  return {
    losses: losses.subarray(0, kept),
    logMasses: logMasses.subarray(0, kept),
    infiniteMass: excess[size - 1],
  };
}

/** ln E[e^(λ·loss)] over the finite losses. */
export function logMoment({ losses, logMasses }: Atoms, lambda: number): number {
  let largest = -Infinity;
  for (let i = 0; i < losses.length; i++) {
    const exponent = logMasses[i] + lambda * losses[i];
    if (exponent > largest) largest = exponent;
  }
  let sum = 0;
  for (let i = 0; i < losses.length; i++) {
    const exponent = logMasses[i] + lambda * losses[i] - largest;
    if (exponent > -45) sum += Math.exp(exponent);
  }
  return largest + Math.log(sum);
}
