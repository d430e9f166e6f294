import type { PluginState } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Tensors that outlive a step. Key them by position, since variables' names vary by process. */
export class TensorStore {
  private readonly tensors = new Map<string, tf.Tensor>();

  get(key: string): tf.Tensor | undefined {
    return this.tensors.get(key);
  }

  /** Holds a clone, so the caller still owns `tensor`. Returns the clone. */
  set(key: string, tensor: tf.Tensor): tf.Tensor {
    const kept = tf.keep(tf.clone(tensor));
    this.tensors.get(key)?.dispose();
    this.tensors.set(key, kept);
    return kept;
  }

  save(): PluginState {
    return Object.fromEntries(this.tensors);
  }

  /** Takes the tensors of a saved state, and leaves its other values. */
  restore(state: PluginState): void {
    const before = [...this.tensors.values()];
    this.tensors.clear();
    for (const [key, value] of Object.entries(state)) {
      if (value instanceof tf.Tensor) this.set(key, value);
    }
    tf.dispose(before);
  }

  dispose(): void {
    this.restore({});
  }
}
