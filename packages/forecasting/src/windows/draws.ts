import type { SecureRandom } from '@privgrad/core';

/** The first `size` of a uniform permutation of 0 … count − 1, in time proportional to `size`. */
export function withoutReplacement(count: number, size: number, random: SecureRandom): number[] {
  const moved = new Map<number, number>();
  return Array.from({ length: size }, (_, place) => {
    const pick = place + random.integer(count - place);
    const chosen = moved.get(pick) ?? pick;
    moved.set(pick, moved.get(place) ?? place);
    return chosen;
  });
}

/** Keeps each of 0 … count − 1 independently, by skipping geometric gaps. */
export function eachWithChance(count: number, rate: number, random: SecureRandom): number[] {
  const kept: number[] = [];
  const logMiss = Math.log1p(-rate);
  for (let index = -1; ;) {
    index += 1 + Math.floor(Math.log1p(-random.uniform()) / logMiss);
    if (index >= count) return kept;
    kept.push(index);
  }
}
