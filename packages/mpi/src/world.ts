import { writeSync } from 'node:fs';
import { type Library, joinJob } from './library';

/** This process's place in the job. */
export interface MpiWorld {
  /** From 0. */
  readonly rank: number;
  /** The number of ranks. */
  readonly count: number;
}

/** Collective operations. They block until every rank has made the same call. */
export interface Collectives extends MpiWorld {
  /** Every rank's bytes, in rank order. Their lengths may differ. */
  gather(bytes: Uint8Array): Uint8Array[];
  /** The sums over all ranks of these arrays, end to end. Every rank gets the same bits. */
  sum(arrays: readonly Float32Array[]): Float32Array;
}

const ACTIONS = ['gathering', 'adding up a step', 'exiting'] as const;
type Action = (typeof ACTIONS)[number];

function collectivesOf(library: Library): Collectives & { leave(): void } {
  const { rank, count } = library;
  let broken: Error | undefined;

  /** Unmatched collectives would hang or mix unrelated data, so the ranks first compare intents. */
  function announce(action: Action, length: number): number[] {
    if (broken) throw broken;
    const all = new Float64Array(2 * count);
    library.allGather(Float64Array.of(ACTIONS.indexOf(action), length), all);
    const lengths = Array.from({ length: count }, (_, k) => all[2 * k + 1]);
    const other = lengths.findIndex((_, k) => ACTIONS[all[2 * k]] !== action);
    if (other < 0) return lengths;
    throw (broken = new Error(
      `Rank ${other} is ${ACTIONS[all[2 * other]]} while rank ${rank} is ${action}. Every rank ` +
        'must run the same steps; start the job again to resume from its checkpoint.',
    ));
  }

  let [parts, received] = [new Float32Array(0), new Float32Array(0)];
  return {
    rank,
    count,
    gather(bytes) {
      const lengths = announce('gathering', bytes.length);
      const longest = Math.max(...lengths);
      const [own, all] = [new Uint8Array(longest), new Uint8Array(longest * count)];
      own.set(bytes);
      library.allGather(own, all);
      return lengths.map((length, k) => all.slice(k * longest, k * longest + length));
    },
    // MPI_Allreduce promises neither equal bits on all ranks nor an order of addition. Here one rank
    // adds each slice, in rank order, so a step that is replayed after a crash has the same sum.
    sum(arrays) {
      const length = arrays.reduce((total, array) => total + array.length, 0);
      if (announce('adding up a step', length).some((other) => other !== length)) {
        throw new Error('The ranks have sums of different sizes. Give all of them the same model.');
      }
      const slice = Math.ceil(length / count);
      if (parts.length !== slice * count) {
        [parts, received] = [new Float32Array(slice * count), new Float32Array(slice * count)];
      }
      let offset = 0;
      for (const array of arrays) {
        parts.set(array, offset);
        offset += array.length;
      }
      library.allToAll(parts, received);
      const all = new Float32Array(slice * count);
      library.allGather(addSlices(received, slice), all);
      return all.subarray(0, length);
    },
    leave() {
      announce('exiting', 0);
      library.finalize();
    },
  };
}

/** Adds consecutive slices in float64, so that rounding does not grow with their number. */
function addSlices(values: Float32Array, slice: number): Float32Array {
  for (let i = 0; i < slice; i++) {
    let total = 0;
    for (let k = i; k < values.length; k += slice) total += values[k];
    values[i] = total;
  }
  return values.subarray(0, slice);
}

let joined: Collectives | undefined;

/** Joins the job at the first call, and leaves it when the process exits. */
export function collectives(): Collectives {
  if (joined) return joined;
  const world = collectivesOf(joinJob());
  process.once('exit', (code) => {
    // A rank that exits without finalizing makes the launcher end the others.
    if (code !== 0) return;
    try {
      world.leave();
    } catch (error) {
      writeSync(2, `privgrad: ${(error as Error).message}\n`);
      process.exitCode = 1;
    }
  });
  return (joined = world);
}

/** Joins the MPI job if need be, and says which rank this is: to load a shard, or save just once. */
export function mpiWorld(): MpiWorld {
  const { rank, count } = collectives();
  return { rank, count };
}
