import * as tf from '@tensorflow/tfjs';
import { isMissing, numberOf } from '../read/cells';
import { cellsOf, codesOf, denseRows, widthOf } from '../schema/encode';
import type { Table } from '../read/table';
import type { TableModel } from './model';

/** What a model says of one row. */
export interface Prediction {
  /** A class, or a number in the target's own units. */
  readonly prediction: string | number;
  /** For each class, in the schema's order. */
  readonly probabilities?: readonly number[];
}

const CHUNK = 2048;
const short = (value: number): number => Number(value.toPrecision(7));

/** Whether the model has the inputs and outputs that the schema's columns take. */
export function modelFitsSchema({ model, schema }: TableModel): boolean {
  const [inputs, outputs] = [model.inputs[0].shape[1], model.outputs[0].shape[1]];
  return inputs === widthOf(schema.features) && outputs === widthOf([schema.target]);
}

/** One prediction for each row of a table that has the schema's features. */
export function predictTable({ model, schema }: TableModel, table: Table): Prediction[] {
  const { features, target } = schema;
  const codes = features.map((column) => codesOf(table, column));
  const width = widthOf([target]);
  const answerOf = (outputs: number[]): Prediction =>
    target.kind === 'category'
      ? {
          prediction: target.categories[outputs.indexOf(Math.max(...outputs))],
          probabilities: outputs.map(short),
        }
      : { prediction: short(target.center + target.scale * outputs[0]) };
  const predictions: Prediction[] = [];
  for (let first = 0; first < table.rows.length; first += CHUNK) {
    const length = Math.min(CHUNK, table.rows.length - first);
    const rows = Array.from({ length }, (_, i) => first + i);
    const output = tf.tidy(() => {
      const x = tf.tensor2d(denseRows(features, codes, rows), [length, widthOf(features)]);
      return model.predictOnBatch(x) as tf.Tensor;
    });
    const values = output.dataSync();
    for (let i = 0; i < length; i++) {
      predictions.push(answerOf(Array.from(values.subarray(i * width, (i + 1) * width))));
    }
    output.dispose();
  }
  return predictions;
}

/**
 * The accuracy, or the RMSE and R², over the rows that have a target. A class that the model lacks
 * counts as an error. The scores have NO noise, so ε does not cover them.
 */
export function scoreTable(trained: TableModel, table: Table): Record<string, number> {
  const { target } = trained.schema;
  const predicted = predictTable(trained, table).map(({ prediction }) => prediction);
  const cells = cellsOf(table, target);
  const mean = (values: readonly number[]): number =>
    values.reduce((a, b) => a + b, 0) / values.length;
  if (target.kind === 'category') {
    const codes = codesOf(table, target);
    const hits = cells.flatMap((cell, i) =>
      isMissing(cell) && Number.isNaN(codes[i])
        ? []
        : Number(target.categories[codes[i]] === predicted[i]),
    );
    return { accuracy: mean(hits), testRows: hits.length };
  }
  const pairs = cells
    .map((cell, i) => [numberOf(cell, table.conventions), Number(predicted[i])])
    .filter(([actual]) => !Number.isNaN(actual));
  const center = mean(pairs.map(([actual]) => actual));
  const squared = mean(pairs.map(([actual, guess]) => (actual - guess) ** 2));
  return {
    rmse: Math.sqrt(squared),
    r2: 1 - squared / mean(pairs.map(([actual]) => (actual - center) ** 2)),
    testRows: pairs.length,
  };
}
