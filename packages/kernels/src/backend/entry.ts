import type * as tf from '@tensorflow/tfjs';
import type { Values } from './addon';
import type { Block } from './buffer-pool';

export type Stored = tf.backend_util.BackendValues;

/** How a consumer can do a deferred result's work in one pass with its own. */
export interface Shortcut {
  /** The result is an array times a number. */
  readonly scaled?: { readonly values: Values; readonly factor: number };
  /** The result is a product, which can go through a kernel with `other` before it is stored. */
  readonly product?: (kernel: 'Add' | 'ReluGrad', other: Values, out: Values) => void;
}

/** A result that is computed when it is first needed, and the blocks that it will read. */
interface Deferred {
  readonly inputs: readonly Block[];
  shortcut?: Shortcut;
  run(): void;
}

/** What the stock kernels know as a tensor's data, and the pooled block behind it. */
export class Entry {
  refCount = 1;
  complexTensorInfos?: { real: tf.TensorInfo; imag: tf.TensorInfo } = undefined;
  deferred?: Deferred = undefined;
  block?: Block = undefined;

  constructor(
    private readonly backend: { finish(): void },
    /** If it lies in a block, the addon may not have written it yet. */
    public stored: Stored | undefined,
    readonly dtype: tf.DataType,
  ) {}

  /** The elements, for JavaScript to read. */
  get values(): Stored | undefined {
    this.deferred?.run();
    if (this.block) this.backend.finish();
    return this.stored;
  }

  /** For a user's `cpu` kernel, which may fill in a result after making it. */
  set values(values: Stored | undefined) {
    this.stored = values;
  }
}
