import * as tf from '@tensorflow/tfjs';
import type { Addon, Values } from './addon';
import { type Block, BufferPool } from './pool';

export const BACKEND_NAME = 'privgrad';

type Stored = tf.backend_util.BackendValues;
export type NumericType = 'float32' | 'int32' | 'bool';

const ARRAYS = { float32: Float32Array, int32: Int32Array, bool: Uint8Array };

/** An array times a number. */
export interface Scaled {
  readonly values: Values;
  readonly factor: number;
}

/** A result that is computed when it is first needed, and the blocks that it will read. */
interface Deferred {
  readonly inputs: readonly Block[];
  readonly scaled?: Scaled;
  run(): void;
}

/** What the stock kernels know as a tensor's data, and the pooled block behind it. */
class Entry {
  refCount = 1;
  complexTensorInfos?: { real: tf.TensorInfo; imag: tf.TensorInfo } = undefined;
  deferred?: Deferred = undefined;

  constructor(
    public stored: Stored | undefined,
    readonly dtype: tf.DataType,
    public block?: Block,
  ) {}

  get values(): Stored | undefined {
    this.deferred?.run();
    return this.stored;
  }
}

/**
 * The stock `cpu` backend with pooled results.
 *
 * Pooled memory never leaves it: an array that a caller hands in is only read, and one that is
 * handed out is a copy, so neither is ever recycled.
 */
export class NativeBackend extends tf.MathBackendCPU {
  private readonly pool: BufferPool;

  constructor(readonly addon: Addon) {
    super();
    this.pool = new BufferPool(addon);
  }

  override write(values: Stored, _shape: number[], dtype: tf.DataType): object {
    const entry = new Entry(values, dtype);
    // A slice may be a view of its input, and must then keep the input's block in use.
    const block = ArrayBuffer.isView(values) ? this.pool.find(values) : undefined;
    if (block && block.users === 0) {
      entry.stored = values.slice();
    } else if (block) {
      block.users++;
      entry.block = block;
    }
    return this.register(entry);
  }

  override move(
    dataId: object,
    values: Stored,
    _shape: number[],
    dtype: tf.DataType,
    refCount: number,
  ): void {
    const entry = new Entry(values, dtype);
    entry.refCount = refCount;
    this.data.set(dataId, entry);
  }

  override readSync(dataId: object): Stored {
    const entry = this.entry(dataId);
    const values = entry.values;
    if (entry.block) {
      entry.stored = values?.slice();
      this.letGo(entry);
    }
    return super.readSync(dataId);
  }

  override disposeData(dataId: object, force = false): boolean {
    if (!this.data.has(dataId)) return true;
    const entry = this.entry(dataId);
    if (--entry.refCount > 0 && !force) return false;
    if (entry.complexTensorInfos) {
      this.disposeData(entry.complexTensorInfos.real.dataId, true);
      this.disposeData(entry.complexTensorInfos.imag.dataId, true);
    }
    this.letGo(entry);
    this.data.delete(dataId);
    return true;
  }

  override memory(): ReturnType<tf.MathBackendCPU['memory']> & { numBytesPooled: number } {
    return { ...super.memory(), numBytesPooled: this.pool.idleBytes };
  }

  override dispose(): void {
    this.pool.trim(0);
  }

  /** A tensor's elements as `dtype`. Stock kernels sometimes store them in another kind of array. */
  values(x: tf.TensorInfo, dtype = x.dtype as NumericType): Values {
    const values = this.entry(x.dataId).values as Values;
    const kind = ARRAYS[dtype];
    if (!kind || !values) throw new Error(`This kernel does not take ${x.dtype} tensors.`);
    return values instanceof kind ? values : new kind(values);
  }

  floats(x: tf.TensorInfo): Values {
    return this.values(x, 'float32');
  }

  /** A new tensor. `fill` gets memory with old contents, and must write every element. */
  compute(shape: number[], dtype: NumericType, fill: (out: Values) => void): tf.TensorInfo {
    const entry = new Entry(undefined, dtype);
    this.fillEntry(entry, tf.util.sizeFromShape(shape), fill);
    return { dataId: this.register(entry), shape, dtype };
  }

  /** As `compute`, for several float32 results at once. */
  computeAll(shapes: number[][], fill: (outs: Values[]) => void): tf.TensorInfo[] {
    const entries = shapes.map(() => new Entry(undefined, 'float32'));
    entries.forEach((entry, i) =>
      this.fillEntry(entry, tf.util.sizeFromShape(shapes[i]), () => {}),
    );
    fill(entries.map((entry) => entry.stored as Values));
    return entries.map((entry, i) => ({
      dataId: this.register(entry),
      shape: shapes[i],
      dtype: 'float32',
    }));
  }

  /**
   * As `compute`, but put off until the result is used. The gradients of fused layers compute
   * products that nobody asked for, such as the gradient of the training data; those never run.
   * A result that is `scaled` need not be stored at all if it is only added to something.
   */
  defer(
    shape: number[],
    inputs: Values[],
    fill: (out: Values) => void,
    scaled?: Scaled,
  ): tf.TensorInfo {
    const blocks = inputs.map((values) => this.pool.find(values));
    // The caller could change an array of its own in the meantime. A profile wants true times.
    if (!blocks.every((block) => block !== undefined) || tf.engine().state.profiling) {
      return this.compute(shape, 'float32', fill);
    }
    for (const block of blocks) block.users++;
    const [entry, size] = [new Entry(undefined, 'float32'), tf.util.sizeFromShape(shape)];
    entry.deferred = {
      inputs: blocks,
      scaled,
      run: () => {
        this.fillEntry(entry, size, fill);
        this.settle(entry);
      },
    };
    return { dataId: this.register(entry), shape, dtype: 'float32' };
  }

  /** What `x` stands for, if it is a scaled array that has not been computed yet. */
  pendingScale(x: tf.TensorInfo): Scaled | undefined {
    return this.entry(x.dataId).deferred?.scaled;
  }

  /** Lends scratch memory for `size` floats. */
  withScratch(size: number, use: (scratch: Values) => void): void {
    const entry = new Entry(undefined, 'float32');
    this.fillEntry(entry, size, use);
    this.letGo(entry);
  }

  private fillEntry(entry: Entry, size: number, fill: (out: Values) => void): void {
    if (!Number.isSafeInteger(size) || size < 0)
      throw new Error(`A tensor cannot have ${size} elements.`);
    const kind = ARRAYS[entry.dtype as NumericType];
    const block = this.pool.take(size * kind.BYTES_PER_ELEMENT);
    const out = new kind(block.buffer, block.offset, size);
    fill(out);
    entry.stored = out;
    entry.block = block;
  }

  private settle(entry: Entry): void {
    entry.deferred?.inputs.forEach((block) => this.pool.release(block));
    entry.deferred = undefined;
  }

  private letGo(entry: Entry): void {
    this.settle(entry);
    if (entry.block) this.pool.release(entry.block);
    entry.block = undefined;
  }

  private entry(dataId: object): Entry {
    return this.data.get(dataId) as Entry;
  }

  private register(entry: Entry): object {
    const dataId = {};
    this.data.set(dataId, entry);
    return dataId;
  }
}
