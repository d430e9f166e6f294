import * as tf from '@tensorflow/tfjs';
import type { DataSource, RowSpec } from '../contracts/data';
import type { Objective } from '../contracts/model';
import type { Named, Shape } from '../contracts/values';
import { type ModelShape, showShape } from '../model/check-shapes';
import { isSharedCast } from '../tfjs/shared-casts';

type TypedArray = ArrayLike<number> & ArrayBufferView & { subarray(a: number, b: number): unknown };
type Nested = readonly (number | Nested)[];

/**
 * Rows of one input or target. A bare typed array is cut into rows by the model's shapes; give
 * `{ values, shape }` where the model does not fix them.
 */
export type Table =
  tf.Tensor | TypedArray | Nested | { readonly values: TypedArray; readonly shape: Shape };

/** One table, or one for each of the model's inputs or outputs, in order or by name. */
export type Tables = Table | readonly Table[] | Named<Table>;

interface Column extends RowSpec {
  readonly size: number;
  read(rows: readonly number[]): tf.Tensor;
}

const product = (shape: Shape): number => shape.reduce((total, n) => total * n, 1);

function isTable(value: unknown): value is Table {
  if (value instanceof tf.Tensor || ArrayBuffer.isView(value)) return true;
  if (Array.isArray(value)) {
    return value.length === 0 || typeof value[0] === 'number' || Array.isArray(value[0]);
  }
  return ArrayBuffer.isView((value as { values?: unknown } | undefined)?.values);
}

/** Whether the user's data reads its own rows. */
export function isSource(value: unknown): value is DataSource {
  return typeof (value as DataSource | undefined)?.read === 'function';
}

function listOf(label: string, tables: Tables | undefined, names?: readonly string[]): Table[] {
  if (tables instanceof tf.data.Dataset) {
    throw new TypeError(
      `${label} is a tf.data.Dataset, whose batches are ready-made. The guarantee rests on ` +
        'drawing them secretly here: pass tensors, typed arrays or a source that reads rows by index.',
    );
  }
  let list: readonly unknown[];
  if (tables == null) list = [];
  else if (isTable(tables)) list = [tables];
  else if (Array.isArray(tables)) list = tables;
  else list = names?.map((name) => (tables as Named<Table>)[name]) ?? [tables];
  if ((names && list.length !== names.length) || !list.every(isTable)) {
    const wanted = names ? ` for each of: ${names.join(', ')}` : ', or an array of them';
    throw new TypeError(`${label} must be a tensor or typed array${wanted}.`);
  }
  return list as Table[];
}

function hostColumn(label: string, values: TypedArray, [size, ...shape]: Shape): Column {
  const width = product(shape);
  if (!Number.isInteger(size) || size * width !== values.length) {
    throw new Error(
      `${label} has ${values.length} values, which do not make whole rows of shape ` +
        `${showShape(shape)}. Check the data, or pass { values, shape }.`,
    );
  }
  const dtype = values instanceof Int32Array ? 'int32' : 'float32';
  return {
    size,
    shape,
    dtype,
    read(rows) {
      const out = new (dtype === 'int32' ? Int32Array : Float32Array)(rows.length * width);
      rows.forEach((row, i) => {
        out.set(values.subarray(row * width, (row + 1) * width) as TypedArray, i * width);
      });
      return tf.tensor(out, [rows.length, ...shape], dtype);
    },
  };
}

function nestedColumn(label: string, table: Nested): Column {
  const shape: number[] = [];
  for (let part: unknown = table; Array.isArray(part); part = part[0]) shape.push(part.length);
  const fits = (part: unknown, axis: number): boolean =>
    axis === shape.length
      ? typeof part === 'number'
      : Array.isArray(part) && part.length === shape[axis] && part.every((p) => fits(p, axis + 1));
  if (!fits(table, 0)) {
    throw new Error(
      `Every row of ${label} must hold numbers in the shape ${showShape(shape.slice(1))}.`,
    );
  }
  return hostColumn(label, Float32Array.from((table as number[]).flat(shape.length)), shape);
}

/** `rowShape` says how to cut a bare typed array of that length. */
function columnOf(label: string, table: Table, rowShape: (length: number) => Shape): Column {
  if (Array.isArray(table)) return nestedColumn(label, table);
  if (ArrayBuffer.isView(table)) {
    const shape = rowShape(table.length);
    return hostColumn(label, table, [table.length / product(shape), ...shape]);
  }
  if (!(table instanceof tf.Tensor)) {
    const { values, shape } = table as { values: TypedArray; shape: Shape };
    return hostColumn(label, values, shape);
  }
  const { dtype } = table;
  if (table.isDisposed || table.rank === 0 || dtype === 'string' || dtype === 'complex64') {
    throw new TypeError(`${label} must be a live tensor of numbers, with one row per example.`);
  }
  if (isSharedCast(table)) {
    const values = new (dtype === 'int32' ? Int32Array : Float32Array)(table.dataSync());
    return hostColumn(label, values, table.shape);
  }
  return {
    size: table.shape[0],
    shape: table.shape.slice(1),
    dtype,
    read: (rows) => tf.gather(table, tf.tensor1d(Int32Array.from(rows), 'int32')),
  };
}

/** As in `model.fit`, one number a row suits a model that wants rows of shape [1]. */
function widened(column: Column, wanted?: ModelShape): Column {
  if (column.shape.length > 0 || wanted?.length !== 1) return column;
  return { ...column, shape: [1], read: (rows) => tf.expandDims(column.read(rows), 1) };
}

/** Wraps the user's data, without reading or copying a tensor. */
export function sourceOf(
  objective: Objective,
  x: Tables | DataSource,
  y?: Tables,
  sampleWeight?: Table,
): DataSource {
  if (isSource(x)) {
    if (y != null || sampleWeight != null) {
      throw new TypeError('A data source reads its own targets and weights: pass no others.');
    }
    return x;
  }
  const model = objective.kind === 'layers' ? objective.model : undefined;
  const inputs = listOf('x', x, model?.inputNames).map((table, i) => {
    const wanted = model?.inputs[i].shape.slice(1);
    const column = columnOf('x', table, () => {
      if (wanted && !wanted.includes(null)) return wanted as Shape;
      throw new Error('The model does not fix the shape of a row: pass x as { values, shape }.');
    });
    return widened(column, wanted);
  });
  if (inputs.length === 0) throw new TypeError('x is missing: pass the training inputs.');
  const { size } = inputs[0];
  const targets = listOf('y', y, model?.outputNames).map((table, i) => {
    const wanted = model?.outputs[i].shape.slice(1);
    const rowShape = (length: number): Shape =>
      [wanted, wanted?.slice(0, -1)].find(
        (shape): shape is number[] => !!shape && size * product(shape as Shape) === length,
      ) ?? (length > size && length % size === 0 ? [length / size] : []);
    return widened(columnOf('y', table, rowShape), wanted);
  });
  const weights = sampleWeight && columnOf('sampleWeight', sampleWeight, () => []);
  if (weights && weights.shape.length > 0) {
    throw new Error('sampleWeight must hold one number for each example.');
  }
  const sizes = [...inputs, ...targets, ...(weights ? [weights] : [])].map((c) => c.size);
  if (sizes.some((other) => other !== size)) {
    throw new Error(
      `Inputs, targets and weights must have the same number of rows, not ${sizes.join(', ')}.`,
    );
  }
  const specOf = ({ shape, dtype }: Column): RowSpec => ({ shape, dtype });
  return {
    size,
    inputs: inputs.map(specOf),
    targets: targets.map(specOf),
    weighted: weights !== undefined,
    read: (rows) =>
      tf.tidy(() => ({
        inputs: inputs.map((column) => column.read(rows)),
        targets: targets.map((column) => column.read(rows)),
        ...(weights && { sampleWeight: tf.cast(weights.read(rows), 'float32') as tf.Tensor1D }),
      })),
  };
}
