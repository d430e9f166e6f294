export * as blocks from './blocks';
export type { AttentionOptions } from './blocks/attention';
export type { ConvOptions, WindowOptions } from './blocks/conv';
export type { DenseOptions } from './blocks/dense';
export type { LayerNormOptions } from './blocks/normalize';
export type { Engine } from './norms/choose';
export { createGradients, type GradientOptions } from './step/create-gradients';
export {
  projectUses,
  scaleUses,
  transformUses,
  type GradientMap,
  type Projection,
} from './autodiff/gradient-map';
export { repeatableLosses, type RepeatableLosses } from './step/repeatable-losses';
export { registerRule, type CallOptions, type Rule } from './rules/registry';
export type { GradientFactor, Use } from './autodiff/factors';
export {
  checkModel,
  type CheckOptions,
  type LayerReport,
  type ModelReport,
  type Verdict,
} from './model-checks/check-model';
export { checkRule } from './model-checks/check-rule';
export { fixModel, type FixOptions } from './model-checks/fix-model';
export { groupNormalization, loraDense, multiHeadAttention, registerLayers } from './layers';
export type { GroupNormalizationOptions } from './layers/group-normalization';
export type { LoraDenseOptions } from './layers/lora-dense';
export type { MultiHeadAttentionOptions } from './layers/multi-head-attention';
