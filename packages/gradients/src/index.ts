export * as blocks from './blocks';
export type { AttentionOptions } from './blocks/attention';
export type { ConvOptions, WindowOptions } from './blocks/conv';
export type { DenseOptions } from './blocks/dense';
export type { LayerNormOptions } from './blocks/normalize';
export type { Engine } from './engines/choose';
export { createGradients, type GradientOptions } from './gradients';
export { projectUses, scaleUses, transformUses, type GradientMap, type Projection } from './map';
export { repeatableLosses, type RepeatableLosses } from './repeatable';
export { registerRule, type CallOptions, type Rule } from './rules/registry';
export type { Use } from './uses';
export {
  checkModel,
  type CheckOptions,
  type LayerReport,
  type ModelReport,
  type Verdict,
} from './check-model';
export { checkRule } from './check-rule';
export { fixModel, type FixOptions } from './fix-model';
export { groupNormalization, loraDense, multiHeadAttention, registerLayers } from './layers';
export type { GroupNormalizationOptions } from './layers/group-normalization';
export type { LoraDenseOptions } from './layers/lora-dense';
export type { MultiHeadAttentionOptions } from './layers/multi-head-attention';
