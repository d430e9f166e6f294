import { isMissing } from '../read/cells';
import type { ReadOptions } from '../read/options';
import { type ColumnSelection, type Table, readTable } from '../read/table';
import type { Schema } from '../schema/schema';
import { usableRows } from './model';

/** The files and columns of one training. */
export interface TrainingInputs {
  readonly file: string;
  /** A file on which to score the model. */
  readonly testFile?: string;
  /** The column to predict. A schema's own target takes its place. */
  readonly target: string;
  /** Columns to leave out, if there is no schema. */
  readonly ignore: readonly string[];
  /** If given, exactly its columns are read. */
  readonly schema?: Schema;
}

function selectionOf({ target, ignore, schema }: TrainingInputs): ColumnSelection {
  if (!schema) return { columns: [target], othersExcept: ignore };
  return { columns: [schema.target, ...schema.features].map(({ name }) => name) };
}

/**
 * Reads the table to train on, with the target as its first column, and the same columns of the
 * test file. It refuses files that cannot be used, so call it before any budget is spent.
 */
export function readTrainingTables(
  inputs: TrainingInputs,
  options: ReadOptions,
): { table: Table; test?: Table } {
  const { file, testFile, schema } = inputs;
  const table = readTable(file, selectionOf(inputs), options);
  const [target] = table.names;
  if (table.names.length < 2) throw new Error(`${file} has no column besides the target.`);
  if (schema && usableRows(table, schema).length === 0) {
    throw new Error(`No row has a value of "${target}" that the schema allows. Check both.`);
  }
  if (testFile === undefined) return { table };
  const test = readTable(testFile, { columns: table.names }, options);
  const scorable = schema
    ? usableRows(test, schema).length > 0
    : test.rows.some(([cell]) => !isMissing(cell));
  if (scorable) return { table, test };
  throw new Error(`${testFile} has no usable value of "${target}", so it cannot be scored.`);
}
