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
  /**
   * Present only for a lower bound, which rounds losses down: by how much each level of coarsening
   * may lower the total loss.
   */
  readonly optimistic?: { readonly drift: number };
}

/** Tilted masses on one grid: cell i has the loss (first + i)·stride·spacing. */
export interface Layer {
  readonly masses: Float64Array;
  readonly first: number;
  readonly stride: number;
}

export function massOf({ masses }: Layer): number {
  let sum = 0;
  for (let i = 0; i < masses.length; i++) sum += masses[i];
  return sum;
}

export function slice({ masses, first, stride }: Layer, start: number, end: number): Layer {
  return { masses: masses.subarray(start, end), first: first + start, stride };
}

/** The cells that remain when less than `allowance` is cut from each end, and the mass cut. */
export function middleOf(
  masses: Float64Array,
  allowance: number,
): { start: number; end: number; cut: number } {
  let [start, end, low, high] = [0, masses.length, 0, 0];
  while (start < end - 1 && low + masses[start] < allowance) low += masses[start++];
  while (start < end - 1 && high + masses[end - 1] < allowance) high += masses[--end];
  return { start, end, cut: low + high };
}

/**
 * The tilted shares that an atom gives to the cells `below` under it and `above` over it. The split
 * keeps its mass under both P and Q, so the result dominates; optimistically it all goes down.
 */
export function split(below: number, above: number, lattice: Lattice): [number, number] {
  const { tilt, optimistic } = lattice;
  if (optimistic || below === 0) return [Math.exp(-tilt * below), 0];
  const whole = Math.expm1(-below - above);
  const down = (Math.exp(-below) * Math.expm1(-above)) / whole;
  return [down * Math.exp(-tilt * below), (Math.expm1(-below) / whole) * Math.exp(tilt * above)];
}

/** The layer on a grid of `stride`, which must not be finer than its own. */
export function regrid(from: Layer, stride: number, lattice: Lattice): Layer {
  if (stride === from.stride) return from;
  const ratio = stride / from.stride;
  const gap = from.stride * lattice.spacing;
  const source = from.masses;
  const first = Math.floor(from.first / ratio);
  const masses = new Float64Array(Math.floor((from.first + source.length - 1) / ratio) - first + 2);
  // Cells that are `ratio` apart split alike.
  for (let start = 0; start < Math.min(ratio, source.length); start++) {
    const lowest = Math.floor((from.first + start) / ratio);
    const offset = from.first + start - lowest * ratio;
    const [down, up] = split(offset * gap, (ratio - offset) * gap, lattice);
    for (let i = start, cell = lowest - first; i < source.length; i += ratio, cell++) {
      masses[cell] += down * source[i];
      masses[cell + 1] += up * source[i];
    }
  }
  return { masses, first, stride };
}

/** The sum of some layers, on a grid of at least `leastStride`. A layer may appear twice. */
export function merge(layers: readonly Layer[], leastStride: number, lattice: Lattice): Layer {
  const low = Math.min(...layers.map(({ first, stride }) => first * stride));
  const high = Math.max(...layers.map((l) => (l.first + l.masses.length) * l.stride));
  let stride = Math.max(leastStride, ...layers.map((layer) => layer.stride));
  while ((high - low) / stride > MAX_CELLS - 4) stride *= 2;
  const parts = layers.map((layer) => regrid(layer, stride, lattice));
  if (parts.length === 1) return parts[0];
  const first = Math.min(...parts.map((part) => part.first));
  const end = Math.max(...parts.map((part) => part.first + part.masses.length));
  const masses = new Float64Array(end - first);
  for (const part of parts) {
    const [source, offset] = [part.masses, part.first - first];
    for (let i = 0; i < source.length; i++) masses[offset + i] += source[i];
  }
  return { masses, first, stride };
}
