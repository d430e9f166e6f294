import * as tf from '@tensorflow/tfjs';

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

/** Visits each pair of an output pixel and a tap, with the offsets of their first channels. */
function eachTap(info: Info, visit: (input: number, filter: number, output: number) => void): void {
  let output = 0;
  for (let image = 0; image < info.batchSize; image++) {
    for (let row = 0; row < info.outHeight; row++) {
      for (let column = 0; column < info.outWidth; column++, output += info.outChannels) {
        for (let i = 0; i < info.filterHeight; i++) {
          const y = row * info.strideHeight + i * info.dilationHeight - info.padInfo.top;
          if (y < 0 || y >= info.inHeight) continue;
          for (let j = 0; j < info.filterWidth; j++) {
            const x = column * info.strideWidth + j * info.dilationWidth - info.padInfo.left;
            if (x < 0 || x >= info.inWidth) continue;
            const input = ((image * info.inHeight + y) * info.inWidth + x) * info.inChannels;
            visit(input, (i * info.filterWidth + j) * info.outChannels, output);
          }
        }
      }
    }
  }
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
