export { adaSig, type AdaSigOptions } from './ada-sig';
export { flatClip, type FlatClipOptions } from './flat-clip';
export { groupClip, type GroupClipOptions } from './group-clip';
export type { Grouping } from './grouping';
export { quantileClip, type QuantileClipOptions } from './quantile-clip';
export type { ClipRule, RuleOptions } from './rules';
export { jlClip, type JlClipOptions } from './jl-clip';
export { jlEvent } from './jl-clip/event';
