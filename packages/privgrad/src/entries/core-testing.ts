export * from '@privgrad/core/testing';
