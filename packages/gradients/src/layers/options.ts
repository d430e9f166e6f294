import type * as tf from '@tensorflow/tfjs';

/** The options that every layer takes. */
export interface LayerOptions {
  readonly name?: string;
  readonly trainable?: boolean;
  /** The shape of one example, for the first layer of a sequential model. */
  readonly inputShape?: tf.Shape;
  readonly batchInputShape?: tf.Shape;
  /** Initial values, in the order of the layer's weights. */
  readonly weights?: tf.Tensor[];
}

export const LAYER_OPTIONS = ['name', 'trainable', 'inputShape', 'batchInputShape', 'weights'];
