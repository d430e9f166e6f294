import type { Recording } from './recorder';
import { best, dot, mean, range } from './statistics';

/**
 * One run, projected on some orthogonal directions. All values are in standard deviations of the
 * noise.
 */
export interface View {
  /** For each direction, the noise along it at each step. */
  readonly noise: readonly (readonly number[])[];
  /** How far one contribution of a unit moves the release along any of them, at each step. */
  readonly shift: readonly number[];
}

/** Directions in which a unit's gradient may point, and along which the noise is alike. */
interface Directions {
  /** Describes them in an error message, after "a unit whose gradient lies". */
  readonly name: string;
  view(run: Recording): View;
}

/** The most directions that are taken from one run. Each one needs its own run of the sampler. */
export const PER_RUN = 32;
/** The most tensors that are attacked, the least noisy first. */
const MOST_TENSORS = 8;

/** A coordinate of a tensor. */
type Place = readonly [key: string, index: number];

/** Each direction is a coordinate, or the normalised sum or difference of two. */
function along(name: string, groups: readonly (readonly Place[])[], sign = 1): Directions {
  const stride = Math.max(1, groups.length / PER_RUN);
  const chosen = range(Math.min(PER_RUN, groups.length)).map((i) => groups[Math.floor(i * stride)]);
  return {
    name,
    view: (run) => ({
      noise: chosen.map((places) =>
        run.map((parts) => {
          const [a, b = 0] = places.map(([key, index]) => parts.get(key)?.noise[index] ?? 0);
          return (a + sign * b) / Math.sqrt(places.length);
        }),
      ),
      // A unit cannot move a tensor at a step that does not release it.
      shift: run.map((parts) => Math.min(...chosen[0].map(([key]) => parts.get(key)?.shift ?? 0))),
    }),
  };
}

/**
 * Where the noise may be weakest: each tensor, the coordinate with the least noise, and the
 * coordinates whose noise is most alike, since their difference then has little.
 */
export function directionsOf(pilot: readonly Recording[]): Directions[] {
  const steps = pilot.flat();
  const sizes = new Map<string, number>();
  for (const [key, { noise }] of pilot[0].flatMap((parts) => [...parts])) {
    if (noise.length > 0) sizes.set(key, Math.min(noise.length, sizes.get(key) ?? Infinity));
  }
  const columns = new Map(
    [...sizes].map(([key, size]) => [
      key,
      range(size).map((i) => Float32Array.from(steps, (parts) => parts.get(key)?.noise[i] ?? 0)),
    ]),
  );
  const column = ([key, index]: Place): Float32Array => columns.get(key)![index];
  const placesOf = (key: string): Place[] => range(sizes.get(key)!).map((i) => [key, i]);
  const power = (place: Place): number => dot(column(place), column(place));
  const powers = new Map([...sizes.keys()].map((key) => [key, mean(placesOf(key).map(power))]));
  const keys = [...sizes.keys()].sort((a, b) => powers.get(a)! - powers.get(b)!);

  const found = keys.slice(0, MOST_TENSORS).map((key) =>
    along(
      `in ${key}`,
      placesOf(key).map((place) => [place]),
    ),
  );
  const relative = (place: Place): number => power(place) / powers.get(place[0])!;
  const quietest = best(keys.flatMap(placesOf), (place) => -relative(place));
  if (quietest && relative(quietest) < 1 / 4) {
    found.push(along(`in one coordinate of ${quietest[0]}`, [[quietest]]));
  }

  const pairings = keys.flatMap((key, k): Place[][][] => [
    ...keys.slice(0, k).map((other) =>
      range(Math.min(sizes.get(key)!, sizes.get(other)!)).map((i): Place[] => [
        [key, i],
        [other, i],
      ]),
    ),
    ...range(Math.floor(sizes.get(key)! / 2)).map((gap) =>
      range(gap + 1).map((i): Place[] => [
        [key, i],
        [key, i + gap + 1],
      ]),
    ),
  ]);
  const correlation = (pairs: readonly Place[][]): number =>
    mean(pairs.map(([a, b]) => dot(column(a), column(b)) / Math.sqrt(power(a) * power(b))));
  const alike = best(pairings, (pairs) => Math.abs(correlation(pairs)));
  if (alike && Math.abs(correlation(alike)) > 1 / 2) {
    const [[a], [b]] = alike[0];
    const name = `across coordinates of ${a === b ? a : `${a} and ${b}`} that share their noise`;
    found.push(along(name, alike, -Math.sign(correlation(alike))));
  }
  return found;
}
