// Rules for the convolution layers. The blocks take their channels last, whatever the layer's
// format.
import * as tf from '@tensorflow/tfjs';
import { type WindowOptions, conv, convTranspose, depthwiseConv } from '../blocks/conv';
import { bias } from '../blocks/elementwise';
import type { ConvLayer } from '../tfjs/stock-layers';
import { activate, affine } from './basic';
import { type Rule, SAMPLE, type StockRule, read } from './registry';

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

function restoreDataFormat(layer: ConvLayer, y: tf.Tensor): tf.Tensor {
  if (layer.dataFormat === 'channelsLast') return y;
  return tf.transpose(y, [0, y.rank - 1, ...[...y.shape.keys()].slice(1, -1)]);
}

/**
 * Adds the bias to `y`, whose channels are last, restores the layer's data format, and activates.
 */
function biasAndActivate(layer: ConvLayer, y: tf.Tensor): tf.Tensor {
  return activate(
    restoreDataFormat(layer, layer.bias ? bias(y, layer.bias.read()) : y),
    layer.activation,
  );
}

const convRule: Rule<ConvLayer> = (layer, [x]) => {
  if (layer.padding === 'causal') return undefined;
  const options = { ...windowOf(layer), dilations: layer.dilationRate };
  return affine(layer, (fused) => {
    const y = conv(channelsLast(layer, x), layer.kernel.read(), { ...options, ...fused });
    // The stock conv1d leaves its channels last, whatever its data format.
    return x.rank === 3 ? y : restoreDataFormat(layer, y);
  });
};

const transposeRule: Rule<ConvLayer> = (layer, [x]) =>
  biasAndActivate(
    layer,
    convTranspose(channelsLast(layer, x), layer.kernel.read(), windowOf(layer)),
  );

// The stock depthwise layer ignores its dilation rate, so its rule does too.
const depthwiseRule: Rule<ConvLayer> = (layer, [x]) =>
  biasAndActivate(
    layer,
    depthwiseConv(channelsLast(layer, x), layer.depthwiseKernel.read(), windowOf(layer)),
  );

const separableRule: Rule<ConvLayer> = (layer, [x]) => {
  if (isDilated(layer) || layer.dataFormat === 'channelsFirst') return undefined;
  const depthwise = depthwiseConv(x, layer.depthwiseKernel.read(), windowOf(layer));
  return affine(layer, (options) => conv(depthwise, read(layer.pointwiseKernel)!, options));
};

const { layers } = tf;
const MINIMAL = { ...SAMPLE, filters: 1, kernelSize: 1 };

// The essential rules are for the cases that TensorFlow.js cannot differentiate.
export const convRules: readonly StockRule[] = [
  { sample: () => layers.conv1d({ ...MINIMAL }), rule: convRule, essential: isDilated },
  { sample: () => layers.conv2d({ ...MINIMAL }), rule: convRule, essential: isDilated },
  { sample: () => layers.conv3d({ ...MINIMAL }), rule: convRule, essential: isDilated },
  { sample: () => layers.conv2dTranspose({ ...MINIMAL }), rule: transposeRule },
  {
    sample: () => layers.conv3dTranspose({ ...MINIMAL }),
    rule: transposeRule,
    essential: () => true,
  },
  { sample: () => layers.depthwiseConv2d({ ...SAMPLE, kernelSize: 1 }), rule: depthwiseRule },
  { sample: () => layers.separableConv2d({ ...MINIMAL }), rule: separableRule },
];
