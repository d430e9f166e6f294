import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { KERNELS } from '../src/kernels/all';
import { describeNative, isBuilt } from './native';
import { describeUpstream } from './upstream';

const OPERATIONS =
  `abs add add_n all any arg_max arithmetic avg_pool basic_lstm_cell batchnorm binary_ops boolean_mask
  broadcast_to ceil clip_by_value clone complex_ops concat conv1d conv2d conv2d_separable
  conv2d_transpose conv3d conv3d_transpose image/resize_bilinear image/resize_nearest_neighbor
  depthwise_conv2d dropout einsum elu equal erf exp expand_dims fill floor
  fused/fused_conv2d fused/fused_depthwise_conv2d fused/fused_mat_mul gather greater greater_equal is_finite is_inf is_nan
  leaky_relu less less_equal log log1p log_sigmoid log_softmax log_sum_exp logical_and logical_not
  logical_or logical_xor mat_mul max max_pool mean min moments neg norm not_equal one_hot ones_like
  pad pool reciprocal relu relu6 reverse reverse_1d reverse_2d reverse_3d reverse_4d round rsqrt
  sigmoid sign slice slice1d slice2d slice3d slice4d softmax softplus split sqrt square stack step
  strided_slice sub sum tanh tile transpose unsorted_segment_sum unstack where zeros_like`.split(
    /\s+/,
  );
const OPTIMIZERS = ['adadelta', 'adagrad', 'adam', 'adamax', 'momentum', 'rmsprop', 'sgd'];

const answered = new Set();
for (const [name, kernel] of isBuilt ? Object.entries(KERNELS) : []) {
  const config = tf.getKernel(name, 'privgrad');
  const whole = config.kernelFunc;
  config.kernelFunc = (call) => {
    const result = kernel(call.backend, call.inputs, call.attrs);
    if (result) answered.add(name);
    return result ?? whole(call);
  };
}

describeNative("tfjs-core's own tests", () => {
  for (const name of OPERATIONS) describeUpstream(`ops/${name}`, 'privgrad');
  for (const name of OPTIMIZERS) describeUpstream(`optimizers/${name}_optimizer`, 'privgrad');

  it('reach every kernel that the backend overrides', () => {
    const overridden = Object.keys(KERNELS).filter((name) => tf.getKernel(name, 'cpu'));
    expect(overridden.filter((name) => !answered.has(name))).toEqual([]);
  });
});
