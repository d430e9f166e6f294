import type { Json } from '@privgrad/accounting';
import type * as tf from '@tensorflow/tfjs';
import type { Raw, Shape } from './values';

/** Rows of data. The first axis of every tensor counts the rows. */
export interface Examples {
  readonly inputs: readonly tf.Tensor[];
  readonly targets: readonly tf.Tensor[];
  /** Multiplies each row's loss, before clipping. */
  readonly sampleWeight?: tf.Tensor1D;
}

/** The shape and type of one row of a tensor. */
export interface RowSpec {
  readonly shape: Shape;
  readonly dtype: 'float32' | 'int32' | 'bool';
}

/** What one row holds. */
export interface ExampleSpec {
  readonly inputs: readonly RowSpec[];
  readonly targets: readonly RowSpec[];
}

/** Data that is read by index. A row must not depend on which other rows are read with it. */
export interface DataSource extends ExampleSpec {
  /** The number of rows. */
  readonly size: number;
  /** Set it if rows carry a `sampleWeight`. */
  readonly weighted?: boolean;
  /** Public facts about how the rows are arranged, for samplers that need them. */
  readonly layout?: Json;
  /** A hash of all its values. Without it, a run with checkpoints first reads every row. */
  fingerprint?(): string | Promise<string>;
  /** Reads the rows, in this order, into new tensors that the caller disposes. Never empty. */
  read(rows: readonly number[]): Examples | Promise<Examples>;
}

/** A part of one batch, never empty. A unit is what the guarantee protects: by default, one row. */
export interface Chunk extends Examples {
  readonly inputs: readonly Raw<tf.Tensor>[];
  readonly targets: readonly Raw<tf.Tensor>[];
  readonly rows: number;
  /** How many contributions are to be bounded. It equals `rows` unless `owners` is set. */
  readonly units: number;
  /** Each row's unit, rising from 0. A unit's gradient is the MEAN over its rows. */
  readonly owners?: Int32Array;
  /** 1 for each real unit and 0 for padding, which must add exactly zero to every sum. */
  readonly weights?: Uint8Array;
}
