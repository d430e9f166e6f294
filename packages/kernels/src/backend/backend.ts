import * as tf from '@tensorflow/tfjs';
import { isProfiling } from '../tfjs/engine';
import type { Addon, HostValues, Values } from './addon';
import { Entry, type Shortcut, type Stored } from './entry';
import { BufferPool } from './buffer-pool';

export const BACKEND_NAME = 'privgrad';

export type NumericType = 'float32' | 'int32' | 'bool';

const ARRAYS = { float32: Float32Array, int32: Int32Array, bool: Uint8Array };

/** A caller's array up to this size is copied for each use. */
const COPIED_BYTES = 2 ** 14;
/** One up to this size moves into the pool. A larger one is read in place, and waited for. */
const ADOPTED_BYTES = 2 ** 24;

/**
 * The stock `cpu` backend with pooled results, and kernels that run while JavaScript goes on.
 *
 * Pooled memory never leaves it: an array that a caller hands in is only read, and one that is
 * handed out is a copy, so neither is ever recycled. Once an operation has returned, no queued call
 * refers to either, so its result does not depend on what the caller does next.
 */
export class NativeBackend extends tf.MathBackendCPU {
  private readonly pool: BufferPool;
  /** Counts the times that a caller's own array went to the addon. */
  private borrowings = 0;
  private failure: string | null = null;

  constructor(readonly addon: Addon) {
    super();
    this.pool = new BufferPool(addon, () => this.drain());
  }

  override write(values: Stored, _shape: number[], dtype: tf.DataType): object {
    const entry = new Entry(this, values, dtype);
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
    const entry = new Entry(this, values, dtype);
    entry.refCount = refCount;
    this.data.set(dataId, entry);
  }

  override readSync(dataId: object): Stored {
    this.unpool(dataId);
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

  override time(f: () => void): Promise<tf.BackendTimingInfo> {
    this.finish();
    return super.time(() => {
      f();
      this.finish();
    });
  }

  /** Waits for the queue. A failed call leaves old contents in its result, so it ends all reading. */
  finish(): void {
    this.drain();
    if (this.failure === null) return;
    throw new Error(
      `${this.failure}. The backend's tensors can no longer be trusted, so start the program again.`,
    );
  }

  /** Moves a tensor's elements out of the pool, into an array that is never recycled. */
  unpool(dataId: object): void {
    const entry = this.entry(dataId);
    const values = entry.values;
    if (!entry.block) return;
    entry.stored = values?.slice();
    this.letGo(entry);
  }

  /** Runs one of the backend's own kernels. */
  operate<T>(kernel: () => T): T {
    const before = this.borrowings;
    try {
      return kernel();
    } finally {
      if (this.borrowings !== before) this.drain();
    }
  }

  /** A tensor's elements as `dtype`, for JavaScript to read. */
  host(x: tf.TensorInfo, dtype = x.dtype as NumericType): HostValues {
    const values = this.entry(x.dataId).values as HostValues;
    const kind = ARRAYS[dtype];
    if (!kind || !values) throw new Error(`This kernel does not take ${x.dtype} tensors.`);
    // Stock kernels sometimes store them in another kind of array.
    return values instanceof kind ? values : new kind(values);
  }

  /** A tensor's elements as `dtype`, for the addon. */
  values(x: tf.TensorInfo, dtype = x.dtype as NumericType): Values {
    const entry = this.entry(x.dataId);
    entry.deferred?.run();
    if (entry.block && entry.stored?.constructor === ARRAYS[dtype]) return entry.stored as Values;
    const own = this.host(x, dtype);
    if (own !== entry.stored) return own;
    if (own.byteLength <= COPIED_BYTES) return new ARRAYS[dtype](own);
    if (own.byteLength > ADOPTED_BYTES || dtype !== entry.dtype) {
      this.borrowings++;
      return own;
    }
    // As one row that is picked at once, the array is read now and stored in its turn.
    const wholeRow = [1, 1, 1, own.length, 1];
    this.fillEntry(entry, own.length, (out) =>
      this.addon.gather(own, Int32Array.of(0), out, wholeRow, true),
    );
    return entry.stored as Values;
  }

  /** A tensor's elements if they lie outside the pool, where no queued call writes. */
  unpooled(x: tf.TensorInfo): HostValues | undefined {
    const { block, deferred } = this.entry(x.dataId);
    return block || deferred ? undefined : this.host(x);
  }

  floats(x: tf.TensorInfo): Values {
    return this.values(x, 'float32');
  }

  /** A new tensor. `fill` gets memory with old contents, and must write every element. */
  compute(shape: number[], dtype: NumericType, fill: (out: Values) => void): tf.TensorInfo {
    const entry = new Entry(this, undefined, dtype);
    this.fillEntry(entry, tf.util.sizeFromShape(shape), fill);
    return { dataId: this.register(entry), shape, dtype };
  }

  /** As `compute`, for several float32 results at once. */
  computeAll(shapes: number[][], fill: (outs: Values[]) => void): tf.TensorInfo[] {
    const entries = shapes.map(() => new Entry(this, undefined, 'float32'));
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
   * A result with a `shortcut` need not be stored at all.
   */
  defer(
    shape: number[],
    inputs: Values[],
    fill: (out: Values) => void,
    shortcut?: Shortcut,
  ): tf.TensorInfo {
    const borrowed = inputs.some((x) => x.byteLength > COPIED_BYTES && !this.pool.find(x));
    // The caller could change an array of its own in the meantime. A profile wants true times.
    if (borrowed || isProfiling()) return this.compute(shape, 'float32', fill);
    const blocks = inputs.flatMap((values) => this.pool.find(values) ?? []);
    for (const block of blocks) block.users++;
    const [entry, size] = [new Entry(this, undefined, 'float32'), tf.util.sizeFromShape(shape)];
    entry.deferred = {
      inputs: blocks,
      shortcut,
      run: () => {
        this.fillEntry(entry, size, fill);
        this.settle(entry);
      },
    };
    return { dataId: this.register(entry), shape, dtype: 'float32' };
  }

  /** What `x` stands for, if it is a scaled array that has not been computed yet. */
  pendingScale(x: tf.TensorInfo): Shortcut['scaled'] {
    return this.entry(x.dataId).deferred?.shortcut?.scaled;
  }

  /**
   * `kernel(x, other)` in one pass, if `x` is a product that has not been computed yet. Each product
   * allows that once, since another use of it computes it again.
   */
  throughProduct(
    kernel: 'Add' | 'ReluGrad',
    x: tf.TensorInfo,
    other: tf.TensorInfo,
  ): tf.TensorInfo | undefined {
    const entry = this.entry(x.dataId);
    if (!entry.deferred?.shortcut?.product || !tf.util.arraysEqual(x.shape, other.shape))
      return undefined;
    const values = this.floats(other);
    // Reading `other` has computed the product if the two are one.
    const product = entry.deferred?.shortcut?.product;
    if (!product) return undefined;
    entry.deferred.shortcut = undefined;
    return this.compute(x.shape, 'float32', (out) => product(kernel, values, out));
  }

  /** Lends scratch memory for `size` floats. */
  withScratch(size: number, use: (scratch: Values) => void): void {
    const entry = new Entry(this, undefined, 'float32');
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

  private drain(): void {
    const failure = this.addon.finish();
    this.failure ??= failure;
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
