export * from '@privgrad/gradients';
