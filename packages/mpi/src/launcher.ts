// What launchers and schedulers say, in the environment, about the processes that they started.

/** MPI's own launchers: Open MPI, Hydra and other PMI launchers, MVAPICH, and IBM's. */
const MPI_SIZES = [
  'OMPI_COMM_WORLD_SIZE',
  'PMI_SIZE',
  'MV2_COMM_WORLD_SIZE',
  'MPIRUN_NPROCS',
  'PMIX_SIZE',
  'MP_PROCS',
];
/** The tasks that a scheduler started together. They may be the helpers of an mpirun. */
const STEP_SIZES = ['SLURM_STEP_NUM_TASKS', 'FLUX_JOB_SIZE', 'JSM_NAMESPACE_SIZE'];
/** Slurm sets these for a whole allocation too, in which an mpirun may start another number. */
const TASK_COUNTS = ['SLURM_NTASKS', 'SLURM_NPROCS'];
/** These may count cores or machines, so they show only that there may be other processes. */
const SLOT_COUNTS = [
  ...['PBS_NP', 'PBS_NUM_NODES', 'LSB_DJOB_NUMPROC', 'NSLOTS', 'SLURM_JOB_NUM_NODES'],
  ...['SLURM_NNODES', 'PALS_LOCAL_SIZE', 'MPI_LOCALNRANKS', 'WORLD_SIZE'],
];
/** Some launchers give each process its rank from 0, and no count. */
const RANKS = [
  ...['PMIX_RANK', 'PMI_RANK', 'PMI_ID', 'OMPI_COMM_WORLD_RANK', 'MV2_COMM_WORLD_RANK'],
  ...['SLURM_PROCID', 'PALS_RANKID', 'ALPS_APP_PE', 'FLUX_TASK_RANK', 'JSM_NAMESPACE_RANK'],
  ...['MPIRUN_RANK', 'PBS_VNODENUM'],
];

/** The user's word on the size of the job. It overrules a scheduler, but not an mpirun. */
const OVERRIDE = 'PRIVGRAD_MPI_RANKS';

type Environment = Readonly<Record<string, string | undefined>>;

/** The variable, if any, that contradicts a world of `count` ranks. */
function contradiction(env: Environment, count: number): string | undefined {
  const find = (names: readonly string[], test?: (value: number) => boolean): string | undefined =>
    names.find((name) => /^\d+$/.test(env[name]?.trim() ?? '') && (test?.(+env[name]!) ?? true));
  const launcher = find(MPI_SIZES);
  if (launcher && Number(env[launcher]) !== count) return launcher;
  if (env[OVERRIDE]) return Number(env[OVERRIDE]) === count ? undefined : OVERRIDE;
  // An mpirun that is itself one of several tasks makes a world of one in each.
  if (launcher) return count === 1 ? find([...MPI_SIZES, ...STEP_SIZES], (n) => n > 1) : undefined;
  const tasks = find([...STEP_SIZES, ...TASK_COUNTS]);
  if (tasks && Number(env[tasks]) !== count) return tasks;
  const outside = find(RANKS, (rank) => rank >= count);
  return outside ?? (count === 1 && !tasks ? find(SLOT_COUNTS, (n) => n > 1) : undefined);
}

/**
 * Refuses a process that was started as one of several, but finds itself in a world of another size.
 * Each such world would train, and release, a model of its own, and claim the whole ε for it.
 */
export function checkWorldSize(env: Environment, count: number): void {
  const name = contradiction(env, count);
  if (name === undefined) return;
  const wayOut =
    name === OVERRIDE || name === MPI_SIZES.find((size) => env[size])
      ? ''
      : ` If the job really has ${count === 1 ? 'only this process' : `${count} processes`}, set ` +
        `${OVERRIDE}=${count}.`;
  throw new Error(
    `The launcher's environment has ${name}=${env[name]}, but the MPI library sees ${count} ` +
      `process${count === 1 ? '' : 'es'}. Processes that do not see each other would each train a ` +
      'model and spend the whole budget. Start the job with the mpirun that belongs to the library ' +
      '(under Slurm, also srun --mpi=pmix or --mpi=pmi2), and check PRIVGRAD_MPI_LIBRARY.' +
      wayOut,
  );
}
