export { DEFAULTS } from './fit/defaults';
export { usableRows } from './fit/model';
export { predictTable, scoreTable } from './fit/predict';
export {
  EstimateError,
  trainOnTable,
  type TableJob,
  type TableProgress,
  type TableSettings,
} from './fit/train';
export { foldName, isMissing } from './read/cells';
export { decode, readBytes } from './read/decode';
export { readTable, reading, type Selection, type Table } from './read/table';
export { widthOf } from './schema/encode';
export { thresholdedCountsDefinition } from './schema/event';
export { DAY, parseSchema, type Schema } from './schema/schema';
export { summaryIn } from './series/column-roles';
export { readPanel } from './series/panel';
export { toCsv } from './write';
