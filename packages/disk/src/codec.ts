import { endianness } from 'node:os';
import { type DataSource, type Examples, type RowSpec, checkNumber } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** What each row holds. */
export interface RowFormat extends Pick<DataSource, 'inputs' | 'targets'> {
  /** Set it if rows carry a `sampleWeight`. */
  readonly weighted?: boolean;
}

/** One or more whole rows. Each input and target is a flat array, row after row. */
export interface RowBlock {
  readonly inputs: readonly ArrayLike<number>[];
  readonly targets: readonly ArrayLike<number>[];
  readonly sampleWeight?: ArrayLike<number>;
}

/** Rows in one pass, as a generator gives them. A block may be reused once the next is asked for. */
export type RowBlocks = Iterable<RowBlock> | AsyncIterable<RowBlock>;

/** Turns rows into 32-bit words and back. */
export interface Codec {
  /** The format as plain data, with nothing else. */
  readonly format: Required<RowFormat>;
  /** The words in one row. */
  readonly width: number;
  /** Checks a block, and gives its rows one after the other, valid until the next call. */
  encode(block: RowBlock): Int32Array;
  /** Makes tensors of the rows that start at these words. */
  decode(words: Int32Array, starts: readonly number[]): Examples;
}

const DTYPES = ['float32', 'int32', 'bool'];
const WEIGHT: RowSpec = { shape: [], dtype: 'float32' };

/** The same memory as bytes. */
export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}

function checkedSpecs(label: string, specs: readonly RowSpec[]): RowSpec[] {
  const valid = (spec: RowSpec): boolean =>
    Array.isArray(spec?.shape) && DTYPES.includes(spec.dtype);
  if (!Array.isArray(specs as unknown) || !specs.every(valid)) {
    throw new TypeError(
      `${label} must be an array of { shape, dtype }, with dtype ${DTYPES.join(', ')}.`,
    );
  }
  return specs.map(({ shape, dtype }) => ({
    shape: shape.map((n) =>
      checkNumber(`Each size in a shape of ${label}`, n, { whole: true, above: 0 }),
    ),
    dtype,
  }));
}

/** Checks a format and makes its codec. */
export function codecOf(given: RowFormat): Codec {
  if (endianness() !== 'LE') throw new Error('Data on disk needs a little-endian machine.');
  const inputs = checkedSpecs('inputs', given.inputs);
  const targets = checkedSpecs('targets', given.targets);
  const weighted = given.weighted === true;
  if (inputs.length === 0) throw new TypeError('A row needs at least one input.');
  let width = 0;
  const columns = [...inputs, ...targets, ...(weighted ? [WEIGHT] : [])].map(({ shape, dtype }) => {
    const size = shape.reduce((total, n) => total * n, 1);
    width += size;
    return { shape, dtype, size, offset: width - size };
  });

  function arraysOf(block: RowBlock): readonly ArrayLike<number>[] {
    if (
      block?.inputs?.length !== inputs.length ||
      block.targets?.length !== targets.length ||
      (block.sampleWeight !== undefined) !== weighted
    ) {
      throw new TypeError(
        `Each block must hold arrays for ${inputs.length} input(s) and ${targets.length} ` +
          `target(s), and ${weighted ? 'a' : 'no'} sampleWeight, as the format says.`,
      );
    }
    const arrays = [...block.inputs, ...block.targets, ...(weighted ? [block.sampleWeight!] : [])];
    const rows = Math.floor(arrays[0]?.length / columns[0].size);
    if (columns.some(({ size }, k) => arrays[k]?.length !== rows * size)) {
      throw new RangeError(
        `A block has arrays of ${arrays.map((array) => array?.length).join(', ')} values, which ` +
          `are not equally many rows of ${columns.map(({ size }) => size).join(', ')}. Pass flat arrays.`,
      );
    }
    return arrays;
  }

  let [integers, floats] = [new Int32Array(0), new Float32Array(0)];
  return {
    format: { inputs, targets, weighted },
    width,
    encode(block) {
      const arrays = arraysOf(block);
      const rows = arrays[0].length / columns[0].size;
      if (integers.length < rows * width) {
        integers = new Int32Array(rows * width);
        floats = new Float32Array(integers.buffer);
      }
      columns.forEach(({ dtype, size, offset }, k) => {
        const [from, to] = [arrays[k], dtype === 'float32' ? floats : integers];
        const mask = dtype === 'bool' ? 1 : -1;
        for (let row = 0; row < rows; row++) {
          for (let i = 0; i < size; i++) {
            const value = from[row * size + i];
            if (typeof value !== 'number' || (to === integers && (value & mask) !== value)) {
              throw new TypeError(`A block holds a value that is no ${dtype}. Convert the data.`);
            }
            to[row * width + offset + i] = value;
          }
        }
      });
      return integers.subarray(0, rows * width);
    },
    decode(words, starts) {
      const tensors = columns.map(({ shape, dtype, size, offset }) => {
        const out = new Int32Array(starts.length * size);
        starts.forEach((start, row) => {
          for (let i = 0; i < size; i++) out[row * size + i] = words[start + offset + i];
        });
        const values =
          dtype === 'int32'
            ? out
            : dtype === 'bool'
              ? Uint8Array.from(out)
              : new Float32Array(out.buffer);
        return tf.tensor(values, [starts.length, ...shape], dtype);
      });
      return {
        inputs: tensors.splice(0, inputs.length),
        targets: tensors.splice(0, targets.length),
        ...(weighted && { sampleWeight: tensors[0] as tf.Tensor1D }),
      };
    },
  };
}
