// The model that is trained on a table, and the rows as it sees them.
import type { DataSource, SecureRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { codesOf, denseRows, widthOf } from '../schema/encode';
import type { Table } from '../read/table';
import type { Schema } from '../schema/schema';

/** A model, with the schema that turns a row into its input and its output into an answer. */
export interface TableModel {
  readonly model: tf.LayersModel;
  readonly schema: Schema;
}

/** The rows that have a usable target. Dropping the others looks at one row at a time. */
export function usableRows(table: Table, { target }: Schema): number[] {
  const answers = codesOf(table, target);
  return table.rows.flatMap((_, row) => (Number.isNaN(answers[row]) ? [] : row));
}

/**
 * The usable rows, as a data source. If there are none, it holds one row of NaN, which adds zero to
 * every step. An error here would distinguish an empty table from its neighbour with one row.
 */
export function sourceOf(table: Table, schema: Schema): DataSource {
  const { features, target } = schema;
  const codes = features.map((column) => codesOf(table, column));
  const answers = codesOf(table, target);
  const usable = usableRows(table, schema);
  const [inputs, outputs] = [widthOf(features), widthOf([target])];
  return {
    size: Math.max(1, usable.length),
    inputs: [{ shape: [inputs], dtype: 'float32' }],
    targets: [{ shape: [outputs], dtype: 'float32' }],
    read(indices) {
      const rows = indices.map((index) => usable[index] ?? 0);
      const y = denseRows([target], [answers], rows, Infinity);
      if (usable.length === 0) y.fill(NaN);
      return {
        inputs: [tf.tensor2d(denseRows(features, codes, rows), [rows.length, inputs])],
        targets: [tf.tensor2d(y, [rows.length, outputs])],
      };
    },
  };
}

/** The compiled, untrained model. Its names are fixed, since a checkpoint is tied to them. */
export function buildModel(
  { features, target }: Schema,
  { hidden, learningRate }: { readonly hidden: number; readonly learningRate: number },
  random: SecureRandom,
): tf.LayersModel {
  const classifies = target.kind === 'category';
  const input = tf.input({ name: 'features', shape: [widthOf(features)] });
  const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 + random.integer(2 ** 30) });
  const inner =
    hidden > 0
      ? tf.layers
          .dense({ name: 'hidden', units: hidden, activation: 'tanh', kernelInitializer })
          .apply(input)
      : input;
  const last = tf.layers.dense({
    name: 'prediction',
    units: widthOf([target]),
    activation: classifies ? 'softmax' : 'linear',
    kernelInitializer: 'zeros',
  });
  const outputs = last.apply(inner) as tf.SymbolicTensor;
  const model = tf.model({ name: 'table', inputs: input, outputs });
  const loss = classifies ? 'categoricalCrossentropy' : 'meanSquaredError';
  model.compile({ optimizer: tf.train.adam(learningRate), loss });
  return model;
}
