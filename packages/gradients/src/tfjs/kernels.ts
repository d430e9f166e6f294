// Ways around the operations of TensorFlow.js, through members of its engine that are not documented.
import * as tf from '@tensorflow/tfjs';

/** The stock kernels that are run directly, with their inputs and the attributes that they need. */
interface StockKernels {
  [tf._FusedMatMul]: [
    { a: tf.Tensor; b: tf.Tensor; bias?: tf.Tensor },
    Pick<tf._FusedMatMulAttrs, 'transposeA' | 'transposeB' | 'activation'>,
  ];
  [tf.Conv2DBackpropInput]: [Record<'dy' | 'filter', tf.Tensor>, ToInput & { dataFormat: 'NHWC' }];
  [tf.Conv3DBackpropInputV2]: [Record<'dy' | 'filter', tf.Tensor>, ToInput];
  [tf.Conv3DBackpropFilterV2]: [Record<'x' | 'dy', tf.Tensor>, ToFilter];
  [tf.DepthwiseConv2dNativeBackpropInput]: [Record<'dy' | 'filter', tf.Tensor>, ToInput];
  [tf.DepthwiseConv2dNativeBackpropFilter]: [Record<'x' | 'dy', tf.Tensor>, ToFilter];
}

type Sizes = readonly number[];
type Window = { strides: Sizes; pad: 'same' | 'valid'; dilations?: Sizes };
type ToInput = Window & { inputShape: Sizes };
type ToFilter = Window & { filterShape: Sizes };

/** Runs a stock kernel that has no public operation, or whose operation does needless work. */
export function runStockKernel<Name extends keyof StockKernels>(
  name: Name,
  inputs: StockKernels[Name][0],
  attrs: StockKernels[Name][1],
): tf.Tensor {
  return tf.engine().runKernel(name, inputs as tf.NamedTensorMap, attrs as tf.NamedAttrMap);
}

/** Whether a tape would record an operation that ran now. */
export function isTapeOn(): boolean {
  return tf.engine().isTapeOn();
}

/**
 * A new tensor on the values of `x`, which the tape does not see. It assumes that the engine tracks
 * the tensor as it does a kernel's result, and that the backend frees the values with their last
 * reference.
 */
export function shareValues({ dataId, dtype }: tf.Tensor, shape: number[]): tf.Tensor {
  const engine = tf.engine();
  engine.backend.incRef(dataId);
  return engine.makeTensorFromTensorInfo({ dataId, shape, dtype });
}
