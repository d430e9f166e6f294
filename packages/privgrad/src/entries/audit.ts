export * from '@privgrad/audit';
