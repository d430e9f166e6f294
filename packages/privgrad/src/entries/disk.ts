export * from '@privgrad/disk';
