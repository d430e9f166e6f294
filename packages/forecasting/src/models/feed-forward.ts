import * as tf from '@tensorflow/tfjs';
import { type Blueprint, chain, dense, directModel } from './parts';

/** A multi-layer perceptron over the flattened context. */
export function feedForward(plan: Blueprint): tf.LayersModel {
  const { width, depth, stepWidth } = plan;
  return directModel(plan, (context) =>
    chain(
      context,
      tf.layers.flatten(),
      ...Array.from({ length: depth }, () => dense(plan, width, 'relu')),
      dense(plan, plan.context[1] * stepWidth * plan.future[0]),
    ),
  );
}
