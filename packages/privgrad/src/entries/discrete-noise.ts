export * from '@privgrad/discrete-noise';
