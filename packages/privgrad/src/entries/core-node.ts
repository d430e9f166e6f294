export * from '@privgrad/core/node';
