// The direction of each canary's gradient: one coordinate of the gradient sum, with a random sign.
// The attack then has to look at only that coordinate of each release.
import type { Named, SecureRandom, Shape } from '@privgrad/core';

/** A coordinate of the gradient sum. */
interface Coordinate {
  readonly tensor: string;
  readonly index: number;
}

/** Each canary's direction. It is independent of which canaries are included. */
export interface CanaryDirections {
  /** Each canary's coordinate. Canaries share one only if they outnumber the coordinates. */
  coordinates(shapes: Named<Shape>): readonly Coordinate[];
  /** ±1 for each canary, fresh at each step, so that a steady gradient cannot pass for a canary. */
  signs(step: number): Int8Array;
}

/** The first `count` values of a uniform permutation of 0 … size − 1, or all of them. */
export function sampleDistinct(count: number, size: number, random: SecureRandom): number[] {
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

function chooseCoordinates(
  shapes: Named<Shape>,
  canaries: number,
  random: SecureRandom,
): Coordinate[] {
  const sizes = Object.entries(shapes).map(([tensor, shape]) => ({ tensor, size: sizeOf(shape) }));
  const total = sizes.reduce((sum, { size }) => sum + size, 0);
  const chosen = sampleDistinct(canaries, total, random);
  return Array.from({ length: canaries }, (_, canary) => {
    let [index, k] = [chosen[canary % chosen.length], 0];
    while (index >= sizes[k].size) index -= sizes[k++].size;
    return { tensor: sizes[k].tensor, index };
  });
}

/** Chooses the directions at random. */
export function createDirections(canaries: number, random: SecureRandom): CanaryDirections {
  let lastCoordinates: { key: string; coordinates: Coordinate[] } | undefined;
  let lastSigns: { step: number; signs: Int8Array } | undefined;
  return {
    coordinates(shapes) {
      const key = JSON.stringify(shapes);
      if (lastCoordinates?.key !== key) {
        lastCoordinates = {
          key,
          coordinates: chooseCoordinates(shapes, canaries, random.fork('places')),
        };
      }
      return lastCoordinates.coordinates;
    },
    signs(step) {
      if (lastSigns?.step !== step) {
        const coins = random.fork(step);
        lastSigns = {
          step,
          signs: Int8Array.from({ length: canaries }, () => 2 * coins.integer(2) - 1),
        };
      }
      return lastSigns.signs;
    },
  };
}
