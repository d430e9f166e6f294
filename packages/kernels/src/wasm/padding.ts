import * as tf from '@tensorflow/tfjs';

/** Spells 'same' padding out: the stock convolutions misplace it when a stride passes the filter. */
export function withExplicitPadding(stock: tf.KernelFunc): tf.KernelFunc {
  return (call) => {
    const { x, filter } = call.inputs as Record<'x' | 'filter', tf.Tensor4D>;
    const { strides, dilations, pad, dataFormat } = call.attrs as unknown as tf.Conv2DAttrs;
    if (pad !== 'same' || dataFormat === 'NCHW') return stock(call);
    const { top, bottom, left, right } = tf.backend_util.computeConv2DInfo(
      x.shape,
      filter.shape,
      strides,
      dilations ?? 1,
      pad,
    ).padInfo;
    const explicit = [
      [0, 0],
      [top, bottom],
      [left, right],
      [0, 0],
    ];
    return stock({ ...call, attrs: { ...call.attrs, pad: explicit as unknown as number[] } });
  };
}
