export * from '@privgrad/accounting';
