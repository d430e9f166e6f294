import * as tf from '@tensorflow/tfjs';
import { type WindowOptions, conv, convTranspose, depthwiseConv } from '../blocks/conv';
import { bias } from '../blocks/elementwise';
import { type AffineLayer, activate, affine } from './basic';
import { type Rule, SAMPLE, type StockRule, read } from './registry';

interface ConvLayer extends AffineLayer {
  readonly strides: number[];
  readonly padding: 'same' | 'valid' | 'causal';
  readonly dataFormat: 'channelsFirst' | 'channelsLast';
  readonly dilationRate: number | number[];
  readonly depthwiseKernel: tf.LayerVariable;
  readonly pointwiseKernel: tf.LayerVariable;
}

function windowOf({ strides, padding }: ConvLayer): WindowOptions {
  return { strides, padding: padding === 'same' ? 'same' : 'valid' };
}

function isDilated(layer: ConvLayer): boolean {
  return [layer.dilationRate].flat().some((rate) => rate > 1);
}

function channelsLast(layer: ConvLayer, x: tf.Tensor): tf.Tensor {
  if (layer.dataFormat === 'channelsLast') return x;
  return tf.transpose(x, [0, ...[...x.shape.keys()].slice(2), 1]);
}

function channelsBack(layer: ConvLayer, y: tf.Tensor): tf.Tensor {
  if (layer.dataFormat === 'channelsLast') return y;
  return tf.transpose(y, [0, y.rank - 1, ...[...y.shape.keys()].slice(1, -1)]);
}

/** The bias and activation of a layer whose output `y` still has its channels last. */
function finish(layer: ConvLayer, y: tf.Tensor): tf.Tensor {
  return activate(
    channelsBack(layer, layer.bias ? bias(y, layer.bias.read()) : y),
    layer.activation,
  );
}

const convRule: Rule<ConvLayer> = (layer, [x]) => {
  if (layer.padding === 'causal') return undefined;
  const options = { ...windowOf(layer), dilations: layer.dilationRate };
  return affine(layer, (fused) => {
    const y = conv(channelsLast(layer, x), layer.kernel.read(), { ...options, ...fused });
    // The stock conv1d leaves its channels last, whatever its data format.
    return x.rank === 3 ? y : channelsBack(layer, y);
  });
};

const transposeRule: Rule<ConvLayer> = (layer, [x]) =>
  finish(layer, convTranspose(channelsLast(layer, x), layer.kernel.read(), windowOf(layer)));

// The stock depthwise layer ignores its dilation rate.
const depthwiseRule: Rule<ConvLayer> = (layer, [x]) =>
  finish(
    layer,
    depthwiseConv(channelsLast(layer, x), layer.depthwiseKernel.read(), windowOf(layer)),
  );

const separableRule: Rule<ConvLayer> = (layer, [x]) => {
  if (isDilated(layer) || layer.dataFormat === 'channelsFirst') return undefined;
  const spread = depthwiseConv(x, layer.depthwiseKernel.read(), windowOf(layer));
  return affine(layer, (options) => conv(spread, read(layer.pointwiseKernel)!, options));
};

const { layers } = tf;
const ONE = { ...SAMPLE, filters: 1, kernelSize: 1 };

export const convRules: readonly StockRule[] = [
  { sample: () => layers.conv1d({ ...ONE }), rule: convRule, essential: isDilated },
  { sample: () => layers.conv2d({ ...ONE }), rule: convRule, essential: isDilated },
  { sample: () => layers.conv3d({ ...ONE }), rule: convRule, essential: isDilated },
  { sample: () => layers.conv2dTranspose({ ...ONE }), rule: transposeRule },
  { sample: () => layers.conv3dTranspose({ ...ONE }), rule: transposeRule, essential: () => true },
  { sample: () => layers.depthwiseConv2d({ ...SAMPLE, kernelSize: 1 }), rule: depthwiseRule },
  { sample: () => layers.separableConv2d({ ...ONE }), rule: separableRule },
];
