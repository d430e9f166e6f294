export * from '@privgrad/forecasting';
