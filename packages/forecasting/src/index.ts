export { fanChart, type FanChartOptions } from './evaluate/fan-chart';
export { backtest, scoreForecast, type BacktestOptions, type Scores } from './evaluate/scores';
export { seasonalNaive } from './evaluate/seasonal-naive';
export type { Forecast, PredictOptions, Predictor, SeriesForecast } from './forecaster/forecast';
export { loadForecaster, type Forecaster } from './forecaster/forecaster';
export type { SavedForecaster } from './forecaster/saved';
export { trainForecaster, type TrainForecasterOptions } from './forecaster/train';
export type { ModelBuilder, ModelName } from './models';
export { quantileHead, studentTHead, type Head } from './models/heads';
export type { ModelShapes, ModelSize } from './models/parts';
export { createPanel, holdOut, type Panel, type Series, type SeriesInput } from './panel/panel';
export type { IdOptions } from './panel/ids';
export { panelFromRecords, type PanelRecord, type RecordOptions } from './panel/records';
export {
  forecastingEpsilon,
  forecastingNoiseMultiplier,
  type ForecastingRun,
} from './privacy/calculator';
export type { SamplingOptions, WindowNoise } from './privacy/design';
export { forecastingDefinitions } from './privacy/events';
export { optimisticDiagnostic, type OptimisticDiagnostic } from './privacy/optimistic';
export {
  privateContext,
  type PrivateContext,
  type PrivateContextOptions,
} from './privacy/private-context';
export type { PrivacyUnit } from './privacy/unit';
export { windowSampler } from './windows/sampler';
export { panelWindows } from './windows/source';
export type { WindowOptions } from './windows/spec';
