export * from '@privgrad/tables/events';
