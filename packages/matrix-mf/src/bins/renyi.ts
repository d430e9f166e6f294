import { normsOf, type Mixture } from './mixture';

/** Covers the rounding of a million additions in the logarithm. */
const MARGIN = 1e-10;
const MAX_ORDER = 256;

/** For each p, the largest entry of the Gram matrix at cyclic distance p or more. */
export function tailsOf({ gram, bins }: Mixture): Float64Array {
  const tails = new Float64Array(Math.floor(bins / 2) + 2);
  gram.forEach((row, i) => {
    for (let j = 0; j <= i; j++) {
      const distance = Math.min(i - j, bins - i + j);
      if (row[j] > tails[distance]) tails[distance] = row[j];
    }
  });
  for (let p = tails.length - 2; p >= 0; p--) tails[p] = Math.max(tails[p], tails[p + 1]);
  return tails;
}

/** Every list of `length` counts whose sum is at most `most`. */
function countLists(length: number, most: number): number[][] {
  if (length === 0) return [[]];
  return Array.from({ length: most + 1 }, (_, head) =>
    countLists(length - 1, most - head).map((tail) => [head, ...tail]),
  ).flat();
}

function logAdd(a: number, b: number): number {
  const gap = Math.abs(a - b);
  const larger = a > b ? a : b;
  return gap < 40 ? larger + Math.log(1 + Math.exp(-gap)) : larger;
}

/** Empties one window's states, indexed by their totals, giving the next bin each count that fits. */
function advance(
  current: Float64Array,
  from: number,
  next: Float64Array,
  successors: Int32Array,
  gains: Float64Array,
  cross: number,
): void {
  const orders = gains.length;
  for (let total = 0; total < orders; total++) {
    const value = current[from + total];
    if (value === -Infinity) continue;
    current[from + total] = -Infinity;
    for (let t = 0; total + t < orders; t++) {
      const to = successors[t] * orders + total + t;
      next[to] = logAdd(next[to], value + gains[t] + t * cross);
    }
  }
}

/**
 * Upper bounds on the Rényi divergence of P from Q, indexed by the orders 2 … `maxOrder`, by the
 * dynamic program of Schuchardt and Kalinin, "Sampling-Free Privacy Accounting for Matrix Mechanisms
 * under Random Allocation". They are exact if the Gram matrix vanishes at cyclic distance `width`.
 */
export function removeDivergences(
  mixture: Mixture,
  sigma: number,
  width: number,
  maxOrder: number,
  tails = tailsOf(mixture),
): Float64Array {
  const { gram, bins } = mixture;
  const memory = Math.min(width, tails.length - 1) - 1;
  const floor = tails[memory + 1];
  const h = (i: number, j: number): number => Math.max(gram[i][j] - floor, 0) / sigma ** 2;
  const orders = maxOrder + 1;
  const logFactorial = new Float64Array(orders);
  for (let t = 2; t < orders; t++) logFactorial[t] = logFactorial[t - 1] + Math.log(t);
  const own = (diagonal: number, t: number): number =>
    (diagonal * t * (t - 1)) / 2 - logFactorial[t];

  // A state is the counts of the last `memory` bins, and the total so far.
  const sumOf = (counts: readonly number[]): number => counts.reduce((a, b) => a + b, 0);
  const windows = countLists(memory, maxOrder).sort((a, b) => sumOf(a) - sumOf(b));
  const sums = windows.map(sumOf);
  const indexOf = new Map(windows.map((counts, w) => [counts.join(), w]));
  const successors = windows.map((counts, w) =>
    Int32Array.from({ length: orders - sums[w] }, (_, t) => {
      return indexOf.get([...counts, t].slice(1).join())!;
    }),
  );

  const logSums = new Float64Array(orders).fill(-Infinity);
  let current = new Float64Array(windows.length * orders);
  let next = new Float64Array(current.length).fill(-Infinity);
  const [gains, couplings] = [new Float64Array(orders), new Float64Array(memory)];
  windows.forEach((prefix, start) => {
    let weight = 0;
    prefix.forEach((count, i) => {
      weight += own(h(i, i), count);
      for (let j = 0; j < i; j++) weight += h(i, j) * count * prefix[j];
    });
    current.fill(-Infinity)[start * orders + sums[start]] = weight;

    for (let i = memory; i < bins; i++) {
      for (let t = 0, diagonal = h(i, i); t < orders; t++) gains[t] = own(diagonal, t);
      for (let k = 0; k < memory; k++) couplings[k] = h(i, i - memory + k);
      // Once the window has left the prefix, both count toward the total.
      const room = i < 2 * memory ? maxOrder : maxOrder - sums[start];
      for (let w = 0; w < windows.length && sums[w] <= room; w++) {
        let cross = 0;
        for (let k = 0; k < memory; k++) cross += couplings[k] * windows[w][k];
        advance(current, w * orders, next, successors[w], gains, cross);
      }
      [current, next] = [next, current];
    }

    windows.forEach((counts, w) => {
      // Close the cycle with the pairs that were too far apart to share a window.
      let closing = 0;
      prefix.forEach((count, i) =>
        counts.forEach((other, k) => {
          const j = bins - memory + k;
          if (j - i > memory) closing += h(i, j) * count * other;
        }),
      );
      for (let total = 0; total < orders; total++) {
        logSums[total] = logAdd(logSums[total], current[w * orders + total] + closing);
      }
    });
  });
  return logSums.map((logSum, order) => {
    if (order < 2) return Infinity;
    const moment = logSum + logFactorial[order] - order * Math.log(bins);
    return (moment * (1 + MARGIN) + MARGIN) / (order - 1) + (order * floor) / (2 * sigma ** 2);
  });
}

/** An upper bound on the Rényi divergence of Q from P, for any order above 1 (their Lemma 3.4). */
export function addDivergence(
  { mean, ofMean }: ReturnType<typeof normsOf>,
  sigma: number,
  order: number,
): number {
  return (mean + (order - 1) * ofMean) / (2 * sigma ** 2);
}

/** The highest order whose program costs at most `work` transitions. */
function affordableOrder(bins: number, width: number, work: number): number {
  for (let order = 1; order < MAX_ORDER; order++) {
    let transitions = bins;
    for (let k = 1; k <= 2 * width; k++) transitions *= (order + 1 + k) / k;
    // Each prefix also scans every window, until the window has left the prefix.
    let windows = 1;
    for (let k = 1; k < width; k++) windows *= (order + 1 + k) / k;
    if (transitions + (windows ** 2 * width * order) / 4 > work) return order;
  }
  return MAX_ORDER;
}

/** Gives, for a σ, the least bound at each order over the widths that `work` can pay for. */
export function removeCurve(mixture: Mixture, work: number): (sigma: number) => Float64Array {
  const tails = tailsOf(mixture);
  const { most } = normsOf(mixture);
  const exact = tails.indexOf(0);
  const programs: { width: number; order: number }[] = [];
  for (const width of [1, 2, 3, 4, ...(exact > 4 && exact <= 8 ? [exact] : [])]) {
    const narrower = programs.at(-1);
    if (narrower && !(tails[width] < 0.95 * tails[narrower.width])) continue;
    const order = affordableOrder(mixture.bins, width, work);
    if (order >= 2) programs.push({ width, order });
  }
  return (sigma) => {
    const curve = new Float64Array(MAX_ORDER + 1).map((_, a) => (a * most) / (2 * sigma ** 2));
    for (const { width, order } of programs) {
      removeDivergences(mixture, sigma, width, order, tails).forEach((value, a) => {
        if (value < curve[a]) curve[a] = value;
      });
    }
    // The divergence never falls as the order rises.
    for (let a = MAX_ORDER - 1; a >= 2; a--) curve[a] = Math.min(curve[a], curve[a + 1]);
    return curve;
  };
}

/** The log of the δ that a Rényi bound implies, in the same direction (their Theorem 3.1). */
export function logDeltaOfRenyi(order: number, divergence: number, epsilon: number): number {
  return (order - 1) * (divergence - epsilon + Math.log1p(-1 / order)) - Math.log(order);
}
