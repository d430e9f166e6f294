export { privateMetrics, type PrivateMetricsOptions } from './private-metrics';
export {
  privateSearch,
  searchDefinitions,
  type PrivateSearchOptions,
  type SearchResult,
  type TrialBudget,
} from './private-search';
