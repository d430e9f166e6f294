export * from '@privgrad/samplers';
