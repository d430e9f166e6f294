export * from '@privgrad/core/ops';
