export * from '@privgrad/clipping';
