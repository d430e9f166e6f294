export { privateMetrics, type PrivateMetricsOptions } from './private-metrics';
export {
  privateSearch,
  type PrivateSearchOptions,
  type SearchResult,
  type TrialBudget,
} from './private-search';
export { searchDefinitions } from './search-event';
