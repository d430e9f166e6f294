// Rules for the dense, embedding, layer normalisation and PReLU layers.
import { capabilities } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { type AffineOptions, dense } from '../blocks/dense';
import { gelu, scale } from '../blocks/elementwise';
import { lookup } from '../blocks/lookup';
import { layerNorm, rescale, standardize } from '../blocks/normalize';
import type {
  Activation,
  AffineLayer,
  EmbeddingLayer,
  LayerNormLayer,
  PreluLayer,
} from '../tfjs/stock-layers';
import { type Rule, SAMPLE, type StockRule, read } from './registry';

/** Applies a stock layer's activation. GELU goes through its block, which is quicker. */
export function activate(x: tf.Tensor, activation: Activation | null): tf.Tensor {
  if (activation?.getClassName() === 'gelu') return gelu(x);
  return activation ? activation.apply(x) : x;
}

/** Runs a block with the layer's bias and activation. A ReLU is fused into the block. */
export function affine(
  layer: AffineLayer,
  block: (options: AffineOptions) => tf.Tensor,
): tf.Tensor {
  const bias = read(layer.bias);
  if (layer.activation?.getClassName() === 'relu') return block({ bias, activation: 'relu' });
  return activate(block({ bias }), layer.activation);
}

const denseRule: Rule<AffineLayer> = (layer, [x]) =>
  affine(layer, (options) => dense(x, layer.kernel.read(), options));

const embeddingRule: Rule<EmbeddingLayer> = (layer, [ids]) =>
  tf.reshape(lookup(ids, layer.embeddings.read()), layer.computeOutputShape(ids.shape) as number[]);

const layerNormRule: Rule<LayerNormLayer> = ({ axis, epsilon, ...layer }, [x]) => {
  const [gamma, beta] = [read(layer.gamma), read(layer.beta)];
  if (axis.includes(0) || axis.some((a, i) => a < axis[i - 1])) return undefined;
  if (axis.length === 1 && axis[0] === x.rank - 1) return layerNorm(x, { gamma, beta, epsilon });
  // Gamma and beta broadcast against the trailing axes, so the normalised axes are moved there.
  const order = [...[...x.shape.keys()].filter((a) => !axis.includes(a)), ...axis];
  const scaled = rescale(tf.transpose(standardize(x, axis, epsilon), order), gamma, beta);
  return tf.transpose(scaled, tf.backend_util.getUndoAxesPermutation(order));
};

/** The stock PReLU kernel on wasm gets shared axes wrong, so there the loop uses this rule too. */
const preluRule: Rule<PreluLayer> = (layer, [x]) => {
  const positive = tf.relu(x);
  return tf.add(positive, scale(tf.sub(x, positive), layer.alpha.read()));
};

const always = (): boolean => true;
const { layers } = tf;

export const basicRules: readonly StockRule[] = [
  { sample: () => layers.dense({ ...SAMPLE, units: 1 }), rule: denseRule },
  {
    sample: () => layers.embedding({ ...SAMPLE, inputDim: 1, outputDim: 1 }),
    rule: embeddingRule,
    // The rule marks a row with an id out of range, where the stock layer might throw.
    essential: always,
  },
  {
    sample: () => layers.layerNormalization({ ...SAMPLE }),
    rule: layerNormRule,
    // TensorFlow.js cannot train the stock layer without its gamma or beta.
    essential: (layer: LayerNormLayer) => !layer.gamma || !layer.beta,
  },
  {
    sample: () => layers.prelu({ ...SAMPLE }),
    rule: preluRule,
    essential: () => !capabilities().broadcastsPrelu,
  },
];
