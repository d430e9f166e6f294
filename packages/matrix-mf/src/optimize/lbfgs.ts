import { dot } from '../strategy/toeplitz';

/** A function's value and gradient at one point. A value that is not finite marks a bad point. */
export interface Evaluation {
  readonly value: number;
  readonly gradient: Float64Array;
}

const HISTORY = 12;

interface Pair {
  readonly step: Float64Array;
  readonly change: Float64Array;
  readonly curvature: number;
}

function addTo(target: Float64Array, factor: number, source: Float64Array): Float64Array {
  for (let i = 0; i < target.length; i++) target[i] += factor * source[i];
  return target;
}

function newtonStep(gradient: Float64Array, pairs: readonly Pair[], rate?: number): Float64Array {
  const last = pairs.at(-1);
  const rest = gradient.slice();
  const weights: number[] = [];
  for (let k = pairs.length - 1; k >= 0; k--) {
    weights[k] = dot(pairs[k].step, rest) / pairs[k].curvature;
    addTo(rest, -weights[k], pairs[k].change);
  }
  const scale = last
    ? last.curvature / dot(last.change, last.change)
    : (rate ?? 0.1 / Math.sqrt(dot(gradient, gradient)));
  const step = rest.map((value) => value * scale);
  pairs.forEach((pair, k) =>
    addTo(step, weights[k] - dot(pair.change, step) / pair.curvature, pair.step),
  );
  return step;
}

/**
 * Limited-memory BFGS with backtracking. It stops after `iterations`, when `done`, or once three
 * in a row each gain less than `tolerance`, and never returns a worse point than `start`.
 */
export function minimize(
  evaluate: (x: Float64Array) => Evaluation,
  start: Float64Array,
  iterations: number,
  tolerance = 1e-9,
  { firstRate, done }: { firstRate?: number; done?(): boolean } = {},
): Float64Array {
  let x = start;
  let here = evaluate(x);
  const pairs: Pair[] = [];
  for (let i = 0, stalls = 0; i < iterations && stalls < 3 && !done?.(); i++) {
    const direction = newtonStep(here.gradient, pairs, firstRate);
    const slope = dot(direction, here.gradient);
    if (!(slope > 0 && slope < Infinity)) break;
    let length = 1;
    let next = addTo(x.slice(), -length, direction);
    let there = evaluate(next);
    while (!(Number.isFinite(there.value) && there.value <= here.value - 1e-4 * length * slope)) {
      length /= 3;
      if (length * slope < tolerance / 100 + 1e-15 * Math.abs(here.value)) return x;
      next = addTo(x.slice(), -length, direction);
      there = evaluate(next);
    }
    const step = addTo(next.slice(), -1, x);
    const change = addTo(there.gradient.slice(), -1, here.gradient);
    const curvature = dot(step, change);
    if (curvature > 0) pairs.push({ step, change, curvature });
    if (pairs.length > HISTORY || curvature <= 0) pairs.shift();
    stalls = here.value - there.value < tolerance ? stalls + 1 : 0;
    x = next;
    here = there;
  }
  return x;
}
