import * as tf from '@tensorflow/tfjs';
import type { Chunk, DataSource, ExampleSpec, Examples } from '../contracts/data';
import type { Batch } from '../contracts/sampler';
import { raw } from '../contracts/values';

/** Where a chunk lies in its batch. */
interface Span {
  readonly from: number;
  /** Real rows; `padding` more follow them. */
  readonly rows: number;
  readonly padding: number;
  readonly padded: boolean;
  readonly rowsPerUnit?: readonly number[];
}

/** Larger chunks take more memory and are no faster. */
const LARGEST_CHUNK = 320;
/** A clip's figure for the memory of a row is an estimate. */
const HEADROOM = 1.5;
/** Nearly every Poisson batch is within this multiple of the usual size. */
const SPREAD = 1.25;

/**
 * The most rows in a chunk, for batches of about `usual` rows. The limit is chosen so that nearly
 * every batch needs the same number of chunks. Chunks then keep about one size from step to step,
 * and the backend can reuse their buffers.
 */
export function chunkSizeFor(usual: number, bytesPerRow = 1, memoryLimit = 2 ** 30): number {
  const fitting = Math.floor(memoryLimit / (HEADROOM * bytesPerRow));
  const most = Math.max(1, Math.min(LARGEST_CHUNK, fitting));
  const chunks = Math.ceil((SPREAD * usual) / most);
  return chunks > 1 ? Math.ceil((SPREAD * usual) / chunks) : most;
}

/** A unit is never split, so one with more rows than the limit has a chunk to itself. */
function spansOfUnits(rowsPerUnit: readonly number[], limit: number): Span[] {
  const spans: Span[] = [];
  for (let first = 0, from = 0; first < rowsPerUnit.length;) {
    let [end, rows] = [first + 1, rowsPerUnit[first]];
    while (end < rowsPerUnit.length && rows + rowsPerUnit[end] <= limit) rows += rowsPerUnit[end++];
    spans.push({
      from,
      rows,
      padding: 0,
      padded: false,
      rowsPerUnit: rowsPerUnit.slice(first, end),
    });
    [first, from] = [end, from + rows];
  }
  return spans;
}

/** Cuts a batch into chunks of about equal size, at most `limit` rows each. */
export function spansOf(batch: Batch, limit: number, canPad: boolean): Span[] {
  if (batch.rowsPerUnit) return spansOfUnits(batch.rowsPerUnit, limit);
  const real = batch.rows.length;
  const padded = canPad && batch.padTo !== undefined;
  const total = padded ? Math.max(real, batch.padTo ?? 0) : real;
  const size = Math.ceil(total / Math.ceil(total / limit));
  const spans: Span[] = [];
  // A chunk of padding alone would add nothing, so it is not made.
  for (let from = 0; from < real; from += size) {
    const rows = Math.min(size, real - from);
    spans.push({ from, rows, padding: Math.min(size, total - from) - rows, padded });
  }
  return spans;
}

/** Every tensor of some examples. */
export function tensorsOf({ inputs, targets, sampleWeight }: Examples): tf.Tensor[] {
  return [...inputs, ...targets, ...(sampleWeight ? [sampleWeight] : [])];
}

function checkRows(examples: Examples, spec: ExampleSpec, rows: number): void {
  const shapes = [...spec.inputs, ...spec.targets].map(({ shape }) => [rows, ...shape]);
  if (examples.sampleWeight) shapes.push([rows]);
  const tensors = tensorsOf(examples);
  if (
    tensors.length !== shapes.length ||
    tensors.some((tensor, i) => !tf.util.arraysEqual(tensor.shape, shapes[i]))
  ) {
    throw new Error(
      'The data source gave tensors that differ from the shapes that it declares. read(rows) ' +
        'must return { inputs, targets } with one row for each index.',
    );
  }
}

function withPadding(tensor: tf.Tensor, padding: number): tf.Tensor {
  if (padding === 0) return tensor;
  return tf.concat([tensor, tf.zeros([padding, ...tensor.shape.slice(1)], tensor.dtype)]);
}

/** Reads one chunk and hands it to `use`, inside `tf.tidy`. */
export async function withChunk<T extends tf.TensorContainer>(
  data: DataSource,
  spec: ExampleSpec,
  batch: Batch,
  { from, rows, padding, padded, rowsPerUnit }: Span,
  use: (chunk: Chunk) => T,
): Promise<T> {
  const read = await data.read(batch.rows.slice(from, from + rows));
  try {
    return tf.tidy(() => {
      const examples = batch.prepare?.(read, from) ?? read;
      checkRows(examples, spec, rows);
      const { inputs, targets, sampleWeight } = examples;
      return use({
        inputs: inputs.map((tensor) => raw(withPadding(tensor, padding))),
        targets: targets.map((tensor) => raw(withPadding(tensor, padding))),
        sampleWeight: sampleWeight && (withPadding(sampleWeight, padding) as tf.Tensor1D),
        rows: rows + padding,
        units: rowsPerUnit?.length ?? rows + padding,
        owners:
          rowsPerUnit && Int32Array.from(rowsPerUnit.flatMap((n, unit) => Array(n).fill(unit))),
        weights: padded ? new Uint8Array(rows + padding).fill(1, 0, rows) : undefined,
      });
    });
  } finally {
    tf.dispose(tensorsOf(read));
  }
}
