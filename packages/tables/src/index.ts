export { readTrainingTables, type TrainingInputs } from './fit/inputs';
export type { TableModel } from './fit/model';
export { modelFitsSchema, predictTable, scoreTable, type Prediction } from './fit/predict';
export {
  SchemaEstimateError,
  trainOnTable,
  type TableJob,
  type TableProgress,
  type TableSettings,
} from './fit/train';
export { isSameColumnName } from './read/cells';
export { readJsonFile } from './read/file';
export type { PanelOptions, ReadOptions } from './read/options';
export { readTable, type ColumnSelection, type Table } from './read/table';
export { parseSchema } from './schema/parse';
export type { Schema } from './schema/schema';
export { readPanel } from './series/panel';
export { toCsv } from './write';
