import { createRequire } from 'node:module';
import type Koffi from 'koffi';
import { checkWorldSize } from './launcher';

/** The few MPI calls in use, on all ranks of the job. Everything travels as bytes. */
export interface Library {
  readonly rank: number;
  readonly count: number;
  /** Fills `all` with every rank's `own`, in rank order. */
  allGather(own: ArrayBufferView, all: ArrayBufferView): void;
  /** Sends part k of `parts` to rank k, and fills `received` with every rank's part for this one. */
  allToAll(parts: ArrayBufferView, received: ArrayBufferView): void;
  finalize(): void;
}

const MPICH_FILES = ['libmpich.so.12', 'libmpi.so.12', 'libmpi.12.dylib'];
const OPEN_MPI_FILES = ['libmpi.so.40', 'libmpi.40.dylib'];
/** Handles fixed by the binary interface that MPICH shares with its derivatives. */
const MPICH = { type: 'int', world: 0x44000000, byte: 0x4c00010d };
const THREAD_FUNNELED = 1;
/** MPI counts in 32-bit integers. */
const MOST_BYTES = 2 ** 31 - 1;

/** A library only joins the job of its own launcher, which shows in the environment. */
function candidates(env: NodeJS.ProcessEnv): string[] {
  if (env.PRIVGRAD_MPI_LIBRARY) return [env.PRIVGRAD_MPI_LIBRARY];
  if (env.OMPI_COMM_WORLD_SIZE) return OPEN_MPI_FILES;
  if (env.PMI_SIZE) return MPICH_FILES;
  throw new Error(
    'This process was not started by an MPI launcher. Run it as "mpirun -n 2 node train.js". ' +
      'With another launcher, set PRIVGRAD_MPI_LIBRARY to the path of its MPI library.',
  );
}

/** koffi is native, so it is an optional dependency, and only an MPI job loads it. */
function loadKoffi(): typeof Koffi {
  try {
    return createRequire(import.meta.url)('koffi') as typeof Koffi;
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new Error('MPI is called through the package koffi. Run "npm install koffi@2".', {
      cause,
    });
  }
}

function open(files: readonly string[]): Koffi.IKoffiLib {
  const koffi = loadKoffi();
  // As it loads, the UCX transport patches libc's memory calls, which is safe only before a process
  // has threads; Node has them from the start. It would also take SIGSEGV from WebAssembly.
  process.env.UCX_MEM_EVENTS ??= 'no';
  process.env.UCX_ERROR_SIGNALS ??= 'SIGILL,SIGBUS,SIGFPE';
  const reasons: string[] = [];
  for (const file of files) {
    try {
      // Open MPI's components look their symbols up in the global scope.
      return koffi.load(file, { global: true });
    } catch (error) {
      reasons.push((error as Error).message);
    }
  }
  throw new Error(
    `No MPI library could be loaded (${reasons.join('; ')}). Install Open MPI or MPICH, or set ` +
      'PRIVGRAD_MPI_LIBRARY to the path of the library.',
  );
}

function handlesOf(library: Koffi.IKoffiLib): { type: string; world: unknown; byte: unknown } {
  try {
    const address = (name: string): unknown => library.symbol(name, 'int');
    return {
      type: 'void *',
      world: address('ompi_mpi_comm_world'),
      byte: address('ompi_mpi_byte'),
    };
  } catch {
    return MPICH;
  }
}

/** Loads the launcher's MPI library and joins the job. A process can do so only once. */
export function joinJob(): Library {
  const { env } = process;
  const library = open(candidates(env));
  const { type, world, byte } = handlesOf(library);
  const bind = (name: string, parameters: string[]): ((...values: unknown[]) => void) => {
    const call = library.func(name, 'int', parameters);
    return (...values) => {
      const code = call(...values);
      if (code !== 0) throw new Error(`${name} failed with MPI error ${code}.`);
    };
  };
  const ask = (name: string): number => {
    const answer = new Int32Array(1);
    bind(name, [type, 'void *'])(world, answer);
    return answer[0];
  };
  const init = bind('MPI_Init_thread', ['void *', 'void *', 'int', 'void *']);
  init(null, null, THREAD_FUNNELED, new Int32Array(1));
  const [rank, count] = [ask('MPI_Comm_rank'), ask('MPI_Comm_size')];
  checkWorldSize(env, count);
  const collective = (name: string): Library['allGather'] => {
    const call = bind(name, ['void *', 'int', type, 'void *', 'int', type, type]);
    return (sent, received) => {
      if (received.byteLength > MOST_BYTES) {
        throw new RangeError('MPI cannot exchange 2 GiB at once. Train fewer weights.');
      }
      const each = received.byteLength / count;
      if (each > 0) call(sent, each, byte, received, each, byte, world);
    };
  };
  return {
    rank,
    count,
    allGather: collective('MPI_Allgather'),
    allToAll: collective('MPI_Alltoall'),
    finalize: bind('MPI_Finalize', []),
  };
}
