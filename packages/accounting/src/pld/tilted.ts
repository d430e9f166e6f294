import { logHingeFactor } from '../numerics/renyi-conversion';
import { convolve } from './convolve';
import { type Atoms, logMoment } from './dots';
import {
  type Lattice,
  type Layer,
  massOf,
  MAX_CELLS,
  merge,
  middleOf,
  regrid,
  slice,
  split,
} from './layer';

/**
 * The finite part of a loss distribution: the sum of a narrow core on a fine grid and long, light
 * tails on a coarse one. A mass m at loss ℓ stands for the probability m·e^(logScale − tilt·ℓ), and
 * the masses sum to 1.
 */
export interface Tilted {
  readonly core: Layer;
  readonly tails: Layer | undefined;
  readonly logScale: number;
  /** A bound on all that was cut off or lost to round-off, in the units of the masses. */
  readonly slack: number;
  readonly steps: number;
}

/**
 * The grid for a part of `steps` steps. It widens a little slower than the spread does, so the
 * error that coarsening adds over all levels is a convergent series.
 */
function strideFor(steps: number, lattice: Lattice): number {
  const { optimistic, spacing } = lattice;
  // Rounding down errs in proportion to the gap and not to its square, so it widens later.
  const stride = optimistic ? (optimistic.drift * steps) / (lattice.steps * spacing) : steps ** 0.4;
  return 2 ** Math.max(0, Math.floor(Math.log2(stride)));
}

/** Tails lie on nearly the final grid from the start. A run meets them only about once. */
function tailStride(lattice: Lattice): number {
  return strideFor(Math.max(1, lattice.steps / 4), lattice);
}

/**
 * The stretch of `masses` that stays in the core of a part of `steps` steps. If it would be very
 * wide, more goes to the tails: that costs less accuracy than a coarser core.
 */
function coreOf(
  masses: Float64Array,
  steps: number,
  lattice: Lattice,
  cells = (start: number, end: number): number => end - start,
): ReturnType<typeof middleOf> {
  const fraction = steps / lattice.steps;
  for (let share = 0.02 * fraction; ; share *= 4) {
    const core = middleOf(masses, share);
    const limit = Math.min(5 * fraction, 0.02);
    if (cells(core.start, core.end) <= MAX_CELLS / 16 || share > limit) return core;
  }
}

/** How much of each end of a part is dropped into the slack. */
function negligible(steps: number, lattice: Lattice): number {
  return Math.max(1e-16, (1e-12 * steps) / lattice.steps);
}

/** Cuts both layers' ends into the slack, and rescales them in place to sum to 1. */
function normalise(from: Tilted, allowance: number): Tilted {
  let { slack } = from;
  const layers = (from.tails ? [from.core, from.tails] : [from.core]).map((layer) => {
    const { start, end, cut } = middleOf(layer.masses, allowance);
    slack += cut;
    return slice(layer, start, end);
  });
  const total = layers.reduce((sum, layer) => sum + massOf(layer), 0);
  const scale = 1 / total;
  for (const { masses } of layers) for (let i = 0; i < masses.length; i++) masses[i] *= scale;
  const logScale = from.logScale + Math.log(total);
  return { core: layers[0], tails: layers[1], logScale, slack: slack * scale, steps: from.steps };
}

/** Atoms, given by their ascending positions on the finest grid, as a layer. */
function place(at: Float64Array, weights: Float64Array, stride: number, lattice: Lattice): Layer {
  const last = at[at.length - 1];
  while ((last - at[0]) / stride > MAX_CELLS - 4) stride *= 2;
  const first = Math.floor(at[0] / stride);
  const masses = new Float64Array(Math.floor(last / stride) - first + 2);
  for (let i = 0; i < at.length; i++) {
    const cell = Math.floor(at[i] / stride);
    const below = at[i] - cell * stride;
    if (below === 0 || weights[i] === 0) {
      masses[cell - first] += weights[i];
    } else {
      const [down, up] = split(
        below * lattice.spacing,
        (stride - below) * lattice.spacing,
        lattice,
      );
      masses[cell - first] += down * weights[i];
      masses[cell - first + 1] += up * weights[i];
    }
  }
  return { masses, first, stride };
}

/** One step, whose losses are multiples of the lattice's spacing. */
export function fromAtoms(atoms: Atoms, lattice: Lattice): Tilted {
  const { spacing, tilt } = lattice;
  const { losses, logMasses } = atoms;
  const logScale = logMoment(atoms, tilt);
  const allWeights = new Float64Array(losses.length);
  const allPositions = new Float64Array(losses.length);
  for (let i = 0; i < losses.length; i++) {
    allWeights[i] = Math.exp(logMasses[i] + tilt * losses[i] - logScale);
    allPositions[i] = Math.round(losses[i] / spacing);
  }
  const kept = middleOf(allWeights, negligible(1, lattice));
  const weights = allWeights.subarray(kept.start, kept.end);
  const at = allPositions.subarray(kept.start, kept.end);
  const coarse = tailStride(lattice);
  const { start, end, cut } =
    coarse > 1
      ? coreOf(weights, 1, lattice, (from, to) => at[to - 1] - at[from])
      : middleOf(weights, 0);
  const core = place(
    at.subarray(start, end),
    weights.subarray(start, end),
    strideFor(1, lattice),
    lattice,
  );
  const tails = cut > 0 ? place(at, weights.fill(0, start, end), coarse, lattice) : undefined;
  return normalise({ core, tails, logScale, slack: kept.cut, steps: 1 }, Number.MIN_VALUE);
}

/** Both distributions, composed. */
export function compose(a: Tilted, b: Tilted, lattice: Lattice): Tilted {
  const steps = a.steps + b.steps;
  const coarse = tailStride(lattice);
  let roundOff = 0;
  const product = (x: Layer, y: Layer): Layer => {
    const stride = Math.max(x.stride, y.stride);
    const left = regrid(x, stride, lattice);
    const right = x === y ? left : regrid(y, stride, lattice);
    const result = convolve(left.masses, right.masses);
    roundOff += result.roundOff;
    return { masses: result.masses, first: left.first + right.first, stride };
  };
  const sum = (...layers: Layer[]): Layer => merge(layers, coarse, lattice);

  let core = product(a.core, b.core);
  const rest: Layer[] = [];
  if (a === b && a.tails) {
    const coarseCore = sum(a.core);
    rest.push(product(a.tails, sum(a.tails, coarseCore, coarseCore)));
  } else {
    if (a.tails) rest.push(product(a.tails, b.tails ? sum(b.tails, b.core) : b.core));
    if (b.tails) rest.push(product(b.tails, a.core));
  }

  // Round-off fills the empty cells, so a cut must be allowed to reach that level.
  const allowance = Math.max(negligible(steps, lattice), roundOff / 16);
  const kept = middleOf(core.masses, allowance);
  core = merge([slice(core, kept.start, kept.end)], strideFor(steps, lattice), lattice);
  if (core.stride >= coarse) {
    core = sum(core, ...rest.splice(0));
  } else {
    const { start, end } = coreOf(core.masses, steps, lattice);
    if (start > 0) rest.push(slice(core, 0, start));
    if (end < core.masses.length) rest.push(slice(core, end, core.masses.length));
    core = slice(core, start, end);
  }
  const tails = rest.length > 0 ? sum(...rest) : undefined;
  const slack = a.slack + b.slack + a.slack * b.slack + roundOff + kept.cut;
  return normalise({ core, tails, logScale: a.logScale + b.logScale, slack, steps }, allowance);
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

export function read(whole: Tilted, lattice: Lattice): Reading {
  const { core, tails, logScale, slack } = whole;
  const { spacing, tilt } = lattice;
  const { masses, first, stride } = tails ? merge([core, tails], 1, lattice) : core;
  const gap = stride * spacing;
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
