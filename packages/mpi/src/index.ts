export { mpi, type MpiOptions } from './mpi';
export { mpiWorld, type MpiWorld } from './world';
