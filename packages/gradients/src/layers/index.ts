// The public constructors of the layers that this package adds to TensorFlow.js.
import { checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { GroupNormalization, type GroupNormalizationOptions } from './group-normalization';
import { LoraDense, type LoraDenseOptions } from './lora-dense';
import { MultiHeadAttention, type MultiHeadAttentionOptions } from './multi-head-attention';
import { LAYER_OPTIONS } from './options';

/**
 * Lets `tf.loadLayersModel` read this package's layers. Creating any of those layers calls it too.
 */
export function registerLayers(): void {
  for (const layerClass of [GroupNormalization, MultiHeadAttention, LoraDense]) {
    tf.serialization.SerializationMap.register<tf.layers.Layer>(layerClass);
  }
}

/** Normalises each example over its positions and a group of channels. Weights: gamma, beta. */
export function groupNormalization(options: GroupNormalizationOptions): tf.layers.Layer {
  checkOptions('groupNormalization', options, [
    'groups',
    'axis',
    'epsilon',
    'center',
    'scale',
    ...LAYER_OPTIONS,
  ]);
  registerLayers();
  return new GroupNormalization(options);
}

/**
 * Multi-head attention on `x`, `[x, mask]`, `[query, context]` or `[query, context, mask]`. A mask
 * is [batch, keys], with 1 for a key that may be seen. Weights: a kernel and a bias for the query,
 * key, value and output, in that order.
 */
export function multiHeadAttention(options: MultiHeadAttentionOptions): tf.layers.Layer {
  checkOptions('multiHeadAttention', options, [
    'numHeads',
    'keyDim',
    'causal',
    'dropout',
    'useBias',
    ...LAYER_OPTIONS,
  ]);
  registerLayers();
  return new MultiHeadAttention(options);
}

/**
 * A frozen dense layer plus a trained update of low rank, which starts at zero. Weights: lora_a,
 * lora_b, kernel, bias.
 */
export function loraDense(options: LoraDenseOptions): tf.layers.Layer {
  checkOptions('loraDense', options, [
    'units',
    'rank',
    'alpha',
    'activation',
    'useBias',
    ...LAYER_OPTIONS,
  ]);
  registerLayers();
  return new LoraDense(options);
}
