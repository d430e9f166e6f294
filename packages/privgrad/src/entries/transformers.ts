export * from '@privgrad/transformers';
