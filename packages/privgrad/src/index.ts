export { useBestBackend } from './backend/node';
export { fitPrivate, type FitPrivateOptions } from './fit-private';
export {
  BudgetError,
  createLedger,
  type FullLedger,
  type Ledger,
  type PrivacyReport,
} from '@privgrad/core';
export { fitForecaster, type FitForecasterOptions } from './forecast';
export { loadModel, saveModel } from '@privgrad/core/node';
export { openLedger } from './ledger';
export * from '@privgrad/disk';
export { privacyReportHtml, type ReportOptions } from './report/html';
