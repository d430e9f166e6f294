import { describe, expect, it } from 'vitest';
import { checkWorldSize } from '../src/launcher';

describe('a world of another size than was started is refused', () => {
  it.each([
    [{ SLURM_NTASKS: '2' }, 1, 'SLURM_NTASKS=2'],
    [{ SLURM_NPROCS: '4', PMI_SIZE: '' }, 1, 'SLURM_NPROCS=4'],
    [{ SLURM_NTASKS: '8', SLURM_STEP_NUM_TASKS: '4' }, 2, 'SLURM_STEP_NUM_TASKS=4'],
    [{ SLURM_STEP_NUM_TASKS: '2', PMI_SIZE: '1' }, 1, 'SLURM_STEP_NUM_TASKS=2'],
    [{ SLURM_PROCID: '1' }, 1, 'SLURM_PROCID=1'],
    [{ PMI_SIZE: '2' }, 1, 'PMI_SIZE=2'],
    [{ PMI_SIZE: '2', PRIVGRAD_MPI_RANKS: '1' }, 1, 'PMI_SIZE=2'],
    [{ OMPI_COMM_WORLD_SIZE: '1', PMI_SIZE: '3' }, 1, 'PMI_SIZE=3'],
    [{ MV2_COMM_WORLD_SIZE: '3' }, 1, 'MV2_COMM_WORLD_SIZE=3'],
    [{ PMIX_RANK: '1' }, 1, 'PMIX_RANK=1'],
    [{ PBS_NP: '16' }, 1, 'PBS_NP=16'],
    [{ LSB_DJOB_NUMPROC: '2' }, 1, 'LSB_DJOB_NUMPROC=2'],
    [{ PRIVGRAD_MPI_RANKS: '4' }, 1, 'PRIVGRAD_MPI_RANKS=4'],
  ])('%o in a world of %i', (env, count, cause) =>
    expect(() => checkWorldSize(env, count)).toThrow(cause),
  );

  it('and the way out is offered only where it works', () => {
    expect(() => checkWorldSize({ SLURM_NTASKS: '2' }, 1)).toThrow('set PRIVGRAD_MPI_RANKS=1');
    expect(() => checkWorldSize({ PMI_SIZE: '2' }, 1)).toThrow(/PRIVGRAD_MPI_LIBRARY\.$/);
  });
});

it.each([
  ['no launcher', {}, 1],
  ['srun with PMIx', { SLURM_NTASKS: '8', SLURM_STEP_NUM_TASKS: '4', PMIX_RANK: '3' }, 4],
  ['one task of an allocation', { SLURM_NTASKS: '8', SLURM_STEP_NUM_TASKS: '1', NSLOTS: '8' }, 1],
  ['mpirun on part of an allocation', { SLURM_NTASKS: '8', OMPI_COMM_WORLD_SIZE: '1' }, 1],
  ['mpirun with a helper on each machine', { SLURM_STEP_NUM_TASKS: '2', PMI_SIZE: '8' }, 8],
  ['ranks with several cores each', { PBS_NP: '16', PMIX_RANK: '1' }, 2],
  ['a process that says it is alone', { SLURM_NTASKS: '8', PRIVGRAD_MPI_RANKS: '1' }, 1],
])('accepts %s', (_name, env, count) => expect(() => checkWorldSize(env, count)).not.toThrow());
