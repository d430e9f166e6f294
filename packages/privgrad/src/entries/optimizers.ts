export * from '@privgrad/optimizers';
