export * from '@privgrad/accounting/numerics';
