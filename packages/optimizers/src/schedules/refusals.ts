import type { Refusals } from '@privgrad/core';

const CONSTANT_ONLY =
  'correlated noise is planned for one clip norm and one noise multiplier throughout. ' +
  'Drop the schedule, or use independent noise.';

/** What a changing noise multiplier cannot be combined with. */
export const NOISE_REFUSALS: Refusals = { 'correlated-noise': CONSTANT_ONLY };

/** What a changing clip norm cannot be combined with. */
export const CLIP_REFUSALS: Refusals = {
  'correlated-noise': CONSTANT_ONLY,
  'adaptive-clip': 'both would set the clip norm. Keep one, or schedule the noise alone.',
};
