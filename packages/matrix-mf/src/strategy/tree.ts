import type { TreeDecoder } from './strategy';

/** The number of levels that have a complete node within this many steps. */
export function treeLevels(steps: number): number {
  return 32 - Math.clz32(steps);
}

/** The variance of the decoder's estimate of a node, in units of one node's own noise. */
export function nodeVariance(decoder: TreeDecoder, height: number): number {
  return decoder === 'plain' ? 1 : 1 / (2 - 2 ** -height);
}

/** The summed variance of all the decoded prefix sums. */
export function treeError(decoder: TreeDecoder, steps: number): number {
  let total = 0;
  for (let height = 0, size = 1; size <= steps; height++, size *= 2) {
    // How many of the lengths 1 … steps have this binary digit set.
    const whole = Math.floor((steps + 1) / (2 * size)) * size;
    const rest = Math.max(0, ((steps + 1) % (2 * size)) - size);
    total += (whole + rest) * nodeVariance(decoder, height);
  }
  return total;
}

/** (CᵀC)[i][j]: how many nodes that are complete within the run hold both steps. */
export function sharedNodes(steps: number, i: number, j: number): number {
  let count = 0;
  for (let height = 0; 2 ** height <= steps; height++) {
    if (i >> height === j >> height && i >> height < steps >> height) count++;
  }
  return count;
}

/** The squared norm of the sum of columns `first`, `first` + `gap`, … */
export function treePatternNorm(steps: number, first: number, gap: number): number {
  let total = 0;
  for (let height = 0; 2 ** height <= steps; height++) {
    let node = -1;
    let count = 0;
    for (let t = first; t >> height < steps >> height; t += gap) {
      count = t >> height === node ? count + 1 : 1;
      node = t >> height;
      total += 2 * count - 1;
    }
  }
  return total;
}

/** A bound on the squared sensitivity for separated steps: each level packs its nodes full. */
export function treeSeparationBound(steps: number, separation: number, times: number): number {
  let total = 0;
  for (let size = 1; size <= steps; size *= 2) {
    const most = Math.min(times, Math.ceil(size / separation));
    total += Math.floor(times / most) * most ** 2 + (times % most) ** 2;
  }
  return total;
}
