export * from '@privgrad/matrix-mf';
