import type { Named, SecureRandom, Shape } from '@privgrad/core';

/** A coordinate of the gradient sum. */
export interface Place {
  readonly tensor: string;
  readonly index: number;
}

/** The direction that each canary's share is turned to. It does not depend on the coins. */
export interface Beacons {
  /** Each canary's coordinate. Canaries share one only if there are too few. */
  places(shapes: Named<Shape>): readonly Place[];
  /** ±1 for each canary, fresh at each step, so that nothing steady can pass for a canary. */
  signs(step: number): Int8Array;
}

/** The first `count` values of a uniform permutation of 0 … size − 1, or all of them. */
export function distinct(count: number, size: number, random: SecureRandom): number[] {
  const moved = new Map<number, number>();
  return Array.from({ length: Math.min(count, size) }, (_, i) => {
    const pick = i + random.integer(size - i);
    const value = moved.get(pick) ?? pick;
    moved.set(pick, moved.get(i) ?? i);
    return value;
  });
}

/** The number of values in a shape. */
export function sizeOf(shape: Shape): number {
  return shape.reduce((total, n) => total * n, 1);
}

function placesIn(shapes: Named<Shape>, canaries: number, random: SecureRandom): Place[] {
  const sizes = Object.entries(shapes).map(([tensor, shape]) => ({ tensor, size: sizeOf(shape) }));
  const total = sizes.reduce((sum, { size }) => sum + size, 0);
  const chosen = distinct(canaries, total, random);
  return Array.from({ length: canaries }, (_, canary) => {
    let [index, k] = [chosen[canary % chosen.length], 0];
    while (index >= sizes[k].size) index -= sizes[k++].size;
    return { tensor: sizes[k].tensor, index };
  });
}

/** Chooses the directions at random. */
export function createBeacons(canaries: number, random: SecureRandom): Beacons {
  let placed: { key: string; places: Place[] } | undefined;
  let signed: { step: number; signs: Int8Array } | undefined;
  return {
    places(shapes) {
      const key = JSON.stringify(shapes);
      if (placed?.key !== key) {
        placed = { key, places: placesIn(shapes, canaries, random.fork('places')) };
      }
      return placed.places;
    },
    signs(step) {
      if (signed?.step !== step) {
        const coins = random.fork(step);
        signed = {
          step,
          signs: Int8Array.from({ length: canaries }, () => 2 * coins.integer(2) - 1),
        };
      }
      return signed.signs;
    },
  };
}
