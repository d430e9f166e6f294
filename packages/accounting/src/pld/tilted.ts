import { logHingeFactor } from '../numerics/renyi-conversion';
import { convolve } from './convolve';
import { type Atoms, logMoment } from './dots';

/** No array of masses is longer. A wider distribution moves to a coarser grid. */
export const MAX_CELLS = 2 ** 18;

/** What all distributions of one composition share. */
export interface Lattice {
  /** The finest spacing of losses. Every other is this times a power of two. */
  readonly spacing: number;
  /** Masses are stored times e^(tilt·loss), which lifts the tail that sets δ above round-off. */
  readonly tilt: number;
  /** The number of steps in the whole composition. */
  readonly steps: number;
  /** Whether to round towards less loss. */
  readonly optimistic: boolean;
}

/**
 * The finite part of a loss distribution. Cell i has loss ℓ = (first + i)·stride·spacing and
 * probability masses[i]·e^(logScale − tilt·ℓ); the masses sum to 1.
 */
export interface Tilted {
  readonly masses: Float64Array;
  readonly first: number;
  readonly stride: number;
  readonly logScale: number;
  /** A bound on all that was cut off or lost to round-off, in the units of `masses`. */
  readonly slack: number;
  readonly steps: number;
}

/** Cuts both ends into the slack and rescales the rest to sum to 1. Takes over `masses`. */
function tidy(from: Tilted, lattice: Lattice, noise = 0): Tilted {
  const { masses } = from;
  const allowance = Math.max(noise, 1e-16, (1e-12 * from.steps) / lattice.steps);
  let [start, end, low, high] = [0, masses.length, 0, 0];
  while (start < end - 1 && low + masses[start] < allowance) low += masses[start++];
  while (start < end - 1 && high + masses[end - 1] < allowance) high += masses[--end];
  let total = 0;
  for (let i = start; i < end; i++) total += masses[i];
  const scale = 1 / total;
  for (let i = start; i < end; i++) masses[i] *= scale;
  return {
    masses: masses.subarray(start, end),
    first: from.first + start,
    stride: from.stride,
    logScale: from.logScale + Math.log(total),
    slack: (from.slack + low + high) * scale,
    steps: from.steps,
  };
}

/**
 * The tilted shares that an atom gives to the cells `below` under it and `above` over it. The split
 * keeps its mass under both P and Q, so the result dominates; optimistically it all goes down.
 */
function split(below: number, above: number, { tilt, optimistic }: Lattice): [number, number] {
  if (optimistic) return [Math.exp(-tilt * below), 0];
  const whole = Math.expm1(-below - above);
  const down = (Math.exp(-below) * Math.expm1(-above)) / whole;
  return [down * Math.exp(-tilt * below), (Math.expm1(-below) / whole) * Math.exp(tilt * above)];
}

/** One step, whose losses are multiples of the lattice's spacing. */
export function fromAtoms(atoms: Atoms, lattice: Lattice): Tilted {
  const { spacing, tilt } = lattice;
  const logScale = logMoment(atoms, tilt);
  const weights = atoms.logMasses.map((log, i) =>
    Math.exp(log + tilt * atoms.losses[i] - logScale),
  );
  let [start, end, slack] = [0, weights.length - 1, 0];
  const allowance = Math.max(1e-16, 1e-12 / lattice.steps);
  while (start < end && slack + weights[start] < allowance) slack += weights[start++];
  while (start < end && slack + weights[end] < 2 * allowance) slack += weights[end--];
  const index = (i: number): number => Math.round(atoms.losses[i] / spacing);
  let stride = 1;
  while ((index(end) - index(start)) / stride > MAX_CELLS - 3) stride *= 2;
  const first = Math.floor(index(start) / stride);
  const masses = new Float64Array(Math.ceil(index(end) / stride) - first + 1);
  for (let i = start; i <= end; i++) {
    const cell = Math.floor(index(i) / stride);
    const offset = index(i) - cell * stride;
    if (offset === 0) {
      masses[cell - first] += weights[i];
    } else {
      const [down, up] = split(offset * spacing, (stride - offset) * spacing, lattice);
      masses[cell - first] += down * weights[i];
      masses[cell - first + 1] += up * weights[i];
    }
  }
  return tidy({ masses, first, stride, logScale, slack, steps: 1 }, lattice);
}

/** The same distribution on a grid twice as coarse. */
function coarsen(from: Tilted, lattice: Lattice): Tilted {
  const gap = from.stride * lattice.spacing;
  const [down, up] = split(gap, gap, lattice);
  const first = Math.floor(from.first / 2);
  const parity = from.first - 2 * first;
  const source = from.masses;
  const masses = new Float64Array(((source.length + parity) >> 1) + 1);
  for (let i = 0; i < source.length; i++) {
    const cell = (i + parity) >> 1;
    if ((i + parity) & 1) {
      masses[cell] += down * source[i];
      masses[cell + 1] += up * source[i];
    } else masses[cell] += source[i];
  }
  return tidy({ ...from, masses, first, stride: 2 * from.stride }, lattice);
}

/**
 * Both distributions, composed. The grid widens as steps^0.4: a little slower than the spread, so
 * the error that coarsening adds over all levels is a convergent series.
 */
export function compose(a: Tilted, b: Tilted, lattice: Lattice): Tilted {
  const same = a === b;
  while (a.stride < b.stride) a = coarsen(a, lattice);
  while (b.stride < a.stride) b = coarsen(b, lattice);
  const { masses, roundOff } = convolve(a.masses, same ? a.masses : b.masses);
  const steps = a.steps + b.steps;
  const slack = a.slack + b.slack + a.slack * b.slack + roundOff;
  const [first, logScale] = [a.first + b.first, a.logScale + b.logScale];
  const raw = { masses, first, stride: a.stride, logScale, slack, steps };
  let result = tidy(raw, lattice, roundOff / 16);
  const stride = lattice.optimistic ? 1 : steps ** 0.4;
  while (result.masses.length > MAX_CELLS || 2 * result.stride <= stride) {
    result = coarsen(result, lattice);
  }
  return result;
}

/** `count` ≥ 1 copies, composed by squaring. */
export function repeat(step: Tilted, count: number, lattice: Lattice): Tilted {
  if (count === 1) return step;
  const rest = repeat(compose(step, step, lattice), Math.floor(count / 2), lattice);
  return count % 2 === 1 ? compose(rest, step, lattice) : rest;
}

/** δ(ε) of the finite losses: `known` from the masses, give or take at most `unknown`. */
export interface Reading {
  known(epsilon: number): number;
  unknown(epsilon: number): number;
}

export function read(whole: Tilted, { spacing, tilt }: Lattice): Reading {
  const { masses, first, logScale, slack } = whole;
  const gap = whole.stride * spacing;
  // δ and its slope at each cell, still tilted. They are sums of positive terms.
  const deltas = new Float64Array(masses.length);
  const slopes = Float64Array.from(masses);
  const [untilt, shrink, rise] = [Math.exp(-tilt * gap), Math.exp(-gap), -Math.expm1(-gap)];
  for (let i = masses.length - 2; i >= 0; i--) {
    deltas[i] = untilt * (deltas[i + 1] + rise * slopes[i + 1]);
    slopes[i] += untilt * shrink * slopes[i + 1];
  }
  const logSlack = Math.log(slack + 1e-16) + logScale + logHingeFactor(tilt);
  return {
    known(epsilon) {
      const i = Math.max(0, Math.ceil(epsilon / gap) - first);
      if (i >= masses.length) return 0;
      const loss = (first + i) * gap;
      const tilted = deltas[i] - Math.expm1(Math.min(0, epsilon - loss)) * slopes[i];
      return Math.exp(Math.log(tilted) + logScale - tilt * loss);
    },
    // Wherever the slack lies, this is the most that it can add.
    unknown: (epsilon) => Math.exp(logSlack - tilt * epsilon),
  };
}
