import * as tf from '@tensorflow/tfjs';

export type Shape4 = [number, number, number, number];
type Info = tf.backend_util.Conv2DInfo;

export interface ConvAttrs {
  strides: number | [number, number];
  pad: tf.Conv2DAttrs['pad'];
  dilations?: number | [number, number];
  dataFormat?: 'NHWC' | 'NCHW';
  dimRoundingMode?: 'floor' | 'round' | 'ceil';
}

export function convInfo(input: number[], filter: number[], attrs: ConvAttrs): Info {
  const { strides, dilations = 1, pad, dimRoundingMode } = attrs;
  return tf.backend_util.computeConv2DInfo(
    input as Shape4,
    filter as Shape4,
    strides,
    dilations,
    pad,
    dimRoundingMode,
  );
}

/** The geometry in the order that the addon reads it, or `undefined` if it is not whole numbers. */
export function windowOf(info: Info): number[] | undefined {
  const window = [
    ...[info.batchSize, info.inChannels, info.outChannels],
    ...[info.inHeight, info.outHeight, info.filterHeight],
    ...[info.strideHeight, info.dilationHeight, info.padInfo.top],
    ...[info.inWidth, info.outWidth, info.filterWidth],
    ...[info.strideWidth, info.dilationWidth, info.padInfo.left],
  ];
  return window.every((size) => Number.isInteger(size) && size >= 0) ? window : undefined;
}
