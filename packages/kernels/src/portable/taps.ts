import type * as tf from '@tensorflow/tfjs';

/** Visits each pair of an output pixel and a tap, with the offsets of their first channels. */
export function eachTap(
  info: tf.backend_util.Conv2DInfo,
  visit: (input: number, filter: number, output: number) => void,
): void {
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
