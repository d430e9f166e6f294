// The entry for browsers: all of `index.ts` that needs no files.
export {
  BudgetError,
  createLedger,
  type FullLedger,
  type Ledger,
  type PrivacyReport,
} from '@privgrad/core';
export { useBestBackend } from './backend/browser';
export { fitPrivate, type FitPrivateOptions } from './fit-private';
export { fitForecaster, type FitForecasterOptions } from './forecast';
export { privacyReportHtml, type ReportOptions } from './report/html';
