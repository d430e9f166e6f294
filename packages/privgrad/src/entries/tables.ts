export * from '@privgrad/tables';
