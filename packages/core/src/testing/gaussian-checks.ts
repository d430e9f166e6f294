import { type Harness, demand } from './harness';
import { type Recording, createRecorder } from './recorder';
import { dot, range } from './statistics';

/** The chance that one comparison refuses sound noise. A small model makes some thousands. */
const FAILURE = 1e-10;
/** This many values show noise that is a third of its declared size. */
const ENOUGH_VALUES = 64;
const FEWEST_RUNS = 4;
/** Tensors at different steps are compared if the steps are at most this far apart. */
const FURTHEST_STEPS = 16;
/** Each tensor meets each of these factors on its deviation, in turn. */
const RESCALES = [1, 16, 1 / 16];

/** The noise on one tensor at one step, in each run. */
interface Cell {
  readonly key: string;
  readonly step: number;
  readonly runs: readonly Float32Array[];
}

/** Compares the sum of squares with χ², by Chernoff's bound. */
function checkVariance(lists: readonly ArrayLike<number>[], where: string): void {
  const count = lists.reduce((sum, values) => sum + values.length, 0);
  const variance = lists.reduce((sum, values) => sum + dot(values, values), 0) / count;
  demand(
    count === 0 || (count / 2) * (variance - 1 - Math.log(variance)) <= -Math.log(FAILURE),
    `The noise on ${where} is ${Math.sqrt(variance).toPrecision(2)} times its deviation. Multiply ` +
      "standard normal values by each part's own deviation, at every step.",
  );
}

/** For n independent normal pairs, a correlation passes r with chance below (1 − r²)^((n − 1)/2). */
function checkPairs(a: readonly Float32Array[], b: readonly Float32Array[], what: string): void {
  let [count, aa, bb, ab] = [0, 0, 0, 0];
  a.forEach((x, run) => {
    const y = b[run];
    for (let i = Math.min(x.length, y.length) - 1; i >= 0; i--, count++) {
      aa += x[i] * x[i];
      bb += y[i] * y[i];
      ab += x[i] * y[i];
    }
  });
  demand(
    count < 2 || Math.max(0, 1 - (ab * ab) / (aa * bb)) ** ((count - 1) / 2) >= FAILURE,
    `The noise is correlated between ${what}. Draw fresh values for every coordinate and step.`,
  );
}

function checkCoordinates(key: string, lists: readonly Float32Array[]): void {
  const size = Math.min(...lists.map(({ length }) => length));
  const columns = range(size).map((i) => Float32Array.from(lists, (values) => values[i]));
  columns.forEach((column) => checkVariance([column], `one coordinate of ${key}`));
  // Noise that is broadcast along an axis repeats at a fixed distance. No value is in two pairs.
  for (let lag = 1; lag <= size / 2; lag++) {
    const firsts = range(size - lag).filter((i) => Math.floor(i / lag) % 2 === 0);
    const [a, b] = [0, lag].map((by) => firsts.map((i) => columns[i + by]));
    checkPairs(a, b, `coordinates of ${key} that are ${lag} apart`);
  }
}

/** Tests each tensor at each step alone, since a fault in a small one is lost among the others. */
export async function checkIndependentGaussian(harness: Harness): Promise<void> {
  const record = createRecorder(harness, {
    rescale: (step, part) => RESCALES[(step + part) % RESCALES.length],
  });
  const runs: Recording[] = [await record()];
  const sizes = runs[0].flatMap((parts) => [...parts.values()].map(({ noise }) => noise.length));
  const smallest = sizes.reduce((least, size) => Math.min(least, size || Infinity), Infinity);
  while (runs.length < Math.max(FEWEST_RUNS, ENOUGH_VALUES / smallest)) runs.push(await record());

  const steps = Math.min(...runs.map(({ length }) => length));
  const cells = range(steps).flatMap((step) =>
    [...runs[0][step].keys()].map((key): Cell => ({
      key,
      step,
      runs: runs.map((run) => run[step].get(key)?.noise ?? new Float32Array(0)),
    })),
  );
  const nameOf = ({ key, step }: Cell): string => `${key} at step ${step}`;
  for (const cell of cells) checkVariance(cell.runs, nameOf(cell));
  cells.forEach((cell, i) => {
    for (const other of cells.slice(i + 1)) {
      if (other.step - cell.step > FURTHEST_STEPS) break;
      checkPairs(cell.runs, other.runs, `${nameOf(cell)} and ${nameOf(other)}`);
    }
  });
  for (const key of new Set(cells.map((cell) => cell.key))) {
    checkCoordinates(
      key,
      cells.flatMap((cell) => (cell.key === key ? cell.runs : [])),
    );
  }
}
