export { adaDp, type AdaDpOptions } from './ada-dp';
export { biasOnly, type BiasOnlyOptions } from './bias-only';
export { dfa, type DfaOptions } from './dfa/dfa';
export { fractionalMemory, type FractionalMemoryOptions } from './fractional-memory';
export { privateAdam, type PrivateAdamOptions } from './moments/private-adam';
export { privateRmsProp, type PrivateRmsPropOptions } from './moments/private-rms-prop';
export { privateChoice, type PrivateChoiceOptions } from './releases/private-choice';
export { privatePca, type PrivatePcaOptions } from './releases/private-pca';
export { rgp, type RgpOptions } from './rgp/rgp';
export { clipSchedule, type ClipScheduleOptions } from './schedules/clip-schedule';
export { dynamicDp, type DynamicDpOptions } from './schedules/dynamic-dp';
export {
  learningRateSchedule,
  type LearningRateScheduleOptions,
} from './schedules/learning-rate-schedule';
export { noiseDecay, type NoiseDecayOptions } from './schedules/noise-decay';
export { noiseOnPlateau, type NoiseOnPlateauOptions } from './schedules/noise-on-plateau';
export { noiseSchedule, type NoiseScheduleOptions } from './schedules/noise-schedule';
