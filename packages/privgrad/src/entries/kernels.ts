export * from '@privgrad/kernels';
