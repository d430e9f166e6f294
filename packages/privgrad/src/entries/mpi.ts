export * from '@privgrad/mpi';
