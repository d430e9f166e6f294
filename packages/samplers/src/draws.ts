import type { SecureRandom } from '@privgrad/core';

/** Keeps each of 0 … count − 1 independently, in time proportional to the number kept. */
export function bernoulliSubset(count: number, rate: number, random: SecureRandom): number[] {
  if (rate === 1) return Array.from({ length: count }, (_, index) => index);
  const logMiss = Math.log1p(-rate);
  const gap = (): number => Math.floor(Math.log1p(-random.uniform()) / logMiss);
  const kept: number[] = [];
  for (let index = gap(); index < count; index += 1 + gap()) kept.push(index);
  return kept;
}

/** A uniform subset of `size` of 0 … count − 1, by Floyd's method, in time proportional to it. */
export function uniformSubset(count: number, size: number, random: SecureRandom): number[] {
  const kept = new Set<number>();
  for (let top = count - size; top < count; top++) {
    const pick = random.integer(top + 1);
    kept.add(kept.has(pick) ? top : pick);
  }
  return [...kept];
}

/** At most `size` of the items, chosen uniformly. */
export function atMost(items: ArrayLike<number>, size: number, random: SecureRandom): number[] {
  if (items.length <= size) return Array.from(items);
  return uniformSubset(items.length, size, random).map((index) => items[index]);
}

/** The indices that carry each label, for labels in 0 … count − 1. */
export function indicesByLabel(labels: Uint32Array, count: number): (label: number) => Uint32Array {
  const starts = new Uint32Array(count + 1);
  for (const label of labels) starts[label + 1]++;
  for (let label = 0; label < count; label++) starts[label + 1] += starts[label];
  const next = starts.slice();
  const indices = new Uint32Array(labels.length);
  labels.forEach((label, index) => (indices[next[label]++] = index));
  return (label) => indices.subarray(starts[label], starts[label + 1]);
}

/** Sends each of `size` rows to one of `count` bins, independently. The sizes are secret. */
export function randomBins(
  size: number,
  count: number,
  random: SecureRandom,
): (bin: number) => Uint32Array {
  return indicesByLabel(
    Uint32Array.from({ length: size }, () => random.integer(count)),
    count,
  );
}
