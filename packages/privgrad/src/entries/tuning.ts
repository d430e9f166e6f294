export * from '@privgrad/tuning';
