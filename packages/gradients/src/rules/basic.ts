import * as tf from '@tensorflow/tfjs';
import { type AffineOptions, dense } from '../blocks/dense';
import { dropoutMask, gelu, scale } from '../blocks/elementwise';
import { lookup } from '../blocks/lookup';
import { layerNorm, rescale, standardize } from '../blocks/normalize';
import { currentSession } from '../session';
import { type Activation, type Layer, type Rule, SAMPLE, type StockRule, read } from './registry';

export interface AffineLayer extends Layer {
  readonly kernel: tf.LayerVariable;
  readonly bias: tf.LayerVariable | null;
  readonly activation: Activation | null;
}

export function activate(x: tf.Tensor, activation: Activation | null): tf.Tensor {
  if (activation?.getClassName() === 'gelu') return gelu(x);
  return activation ? activation.apply(x) : x;
}

/** Runs a block with the layer's bias and activation, fusing what can be fused. */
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

const embeddingRule: Rule<Layer & { embeddings: tf.LayerVariable }> = (layer, [ids]) =>
  tf.reshape(lookup(ids, layer.embeddings.read()), layer.computeOutputShape(ids.shape) as number[]);

interface NormLayer extends Layer {
  readonly axis: number[];
  readonly epsilon: number;
  readonly gamma: tf.LayerVariable | null;
  readonly beta: tf.LayerVariable | null;
}

const layerNormRule: Rule<NormLayer> = ({ axis, epsilon, ...layer }, [x]) => {
  const [gamma, beta] = [read(layer.gamma), read(layer.beta)];
  if (axis.includes(0) || axis.some((a, i) => a < axis[i - 1])) return undefined;
  if (axis.length === 1 && axis[0] === x.rank - 1) return layerNorm(x, { gamma, beta, epsilon });
  // The weights broadcast over trailing axes, so the normalised ones go last.
  const order = [...[...x.shape.keys()].filter((a) => !axis.includes(a)), ...axis];
  const scaled = rescale(tf.transpose(standardize(x, axis, epsilon), order), gamma, beta);
  return tf.transpose(scaled, tf.backend_util.getUndoAxesPermutation(order));
};

/** The stock kernel on wasm gets shared axes wrong, so there the loop uses this rule too. */
const preluRule: Rule<Layer & { alpha: tf.LayerVariable }> = (layer, [x]) => {
  const positive = tf.relu(x);
  return tf.add(positive, scale(tf.sub(x, positive), layer.alpha.read()));
};

interface DropoutLayer extends Layer {
  readonly rate: number;
  getNoiseShape(x: tf.Tensor): number[] | null | undefined;
}

/** Ignores `seed`: with one, a row's mask follows from its position, and so from the other rows. */
const dropoutRule: Rule<DropoutLayer> = (layer, [x], { training }) => {
  const given = layer.getNoiseShape(x) ?? x.shape;
  const shape = x.shape.map((n, axis) =>
    axis === 0 ? n : (given[axis - x.rank + given.length] ?? 1),
  );
  const mask = training ? dropoutMask(shape, layer.rate) : undefined;
  return mask ? tf.mul(x, mask) : x;
};

/** Stock noise is off while the model is checked, so that rows can be compared in any order. */
const noiseRule: Rule = (_, [x]) => (currentSession()?.calm ? x : undefined);

const always = (): boolean => true;
const { layers } = tf;

export const basicRules: readonly StockRule[] = [
  { sample: () => layers.dense({ ...SAMPLE, units: 1 }), rule: denseRule },
  {
    sample: () => layers.embedding({ ...SAMPLE, inputDim: 1, outputDim: 1 }),
    rule: embeddingRule,
    essential: always,
  },
  {
    sample: () => layers.layerNormalization({ ...SAMPLE }),
    rule: layerNormRule,
    essential: (layer: NormLayer) => !layer.gamma || !layer.beta,
  },
  {
    sample: () => layers.prelu({ ...SAMPLE }),
    rule: preluRule,
    essential: () => tf.getBackend() === 'wasm',
  },
  { sample: () => layers.dropout({ ...SAMPLE, rate: 0 }), rule: dropoutRule, essential: always },
  {
    sample: () => layers.spatialDropout1d({ ...SAMPLE, rate: 0 }),
    rule: dropoutRule,
    essential: always,
  },
  ...[
    () => layers.gaussianNoise({ ...SAMPLE, stddev: 0 }),
    () => layers.gaussianDropout({ ...SAMPLE, rate: 0 }),
    () => layers.alphaDropout({ ...SAMPLE, rate: 0 }),
  ].map((sample) => ({ sample, rule: noiseRule, essential: always })),
];
