import * as tf from '@tensorflow/tfjs';
import { eachTap } from './taps';

type Shape4 = [number, number, number, number];
type Info = tf.backend_util.Conv2DInfo;
type Floats = tf.TypedArray;

export type DepthwiseAttrs = Pick<
  tf.DepthwiseConv2dNativeAttrs,
  'strides' | 'dilations' | 'pad' | 'dimRoundingMode'
>;

export function depthwiseInfo(input: number[], filter: number[], attrs: DepthwiseAttrs): Info {
  const { strides, dilations, pad, dimRoundingMode } = attrs;
  return tf.backend_util.computeConv2DInfo(
    input as Shape4,
    filter as Shape4,
    strides,
    dilations ?? 1,
    pad,
    dimRoundingMode,
    true,
  );
}

export function depthwiseInputGradient(info: Info, dy: Floats, filter: Floats): Float32Array {
  const dx = new Float32Array(tf.util.sizeFromShape(info.inShape));
  const [channels, multiplier] = [info.inChannels, info.outChannels / info.inChannels];
  eachTap(info, (input, tap, output) => {
    for (let channel = 0, k = 0; channel < channels; channel++) {
      for (let m = 0; m < multiplier; m++, k++)
        dx[input + channel] += dy[output + k] * filter[tap + k];
    }
  });
  return dx;
}

export function depthwiseFilterGradient(info: Info, x: Floats, dy: Floats): Float32Array {
  const sums = new Float64Array(tf.util.sizeFromShape(info.filterShape));
  const [channels, multiplier] = [info.inChannels, info.outChannels / info.inChannels];
  eachTap(info, (input, tap, output) => {
    for (let channel = 0, k = 0; channel < channels; channel++) {
      for (let m = 0; m < multiplier; m++, k++)
        sums[tap + k] += x[input + channel] * dy[output + k];
    }
  });
  return new Float32Array(sums);
}
