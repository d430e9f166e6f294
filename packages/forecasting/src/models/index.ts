import type * as tf from '@tensorflow/tfjs';
import { dLinear } from './d-linear';
import { deepAR } from './deep-ar';
import { feedForward } from './feed-forward';
import { iTransformer } from './i-transformer';
import type { Blueprint, ModelShapes, ModelSize } from './parts';

/** The name of a built-in model. */
export type ModelName = 'dLinear' | 'feedForward' | 'deepAR' | 'iTransformer';

/** Builds your own model, uncompiled, with the input `context` or with `context` and `future`. */
export type ModelBuilder = (shapes: ModelShapes) => tf.LayersModel;

/** The default sizes are smaller than is usual without privacy: every weight collects noise. */
export const MODELS: Record<ModelName, ModelSize & { build(plan: Blueprint): tf.LayersModel }> = {
  dLinear: { build: dLinear, width: 25, depth: 1, stepWidth: 2 },
  feedForward: { build: feedForward, width: 16, depth: 2, stepWidth: 2 },
  deepAR: { build: deepAR, width: 16, depth: 1, stepWidth: 2 },
  iTransformer: { build: iTransformer, width: 16, depth: 1, stepWidth: 2 },
};
