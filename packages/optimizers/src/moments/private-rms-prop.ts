import { type Plugin, checkNumber, checkOptions } from '@privgrad/core';
import { momentPlugin } from './moment-plugin';

/** Options of {@link privateRmsProp}. */
export interface PrivateRmsPropOptions {
  /** 0.002 unless set. */
  readonly learningRate?: number;
  /** The weight of the past in the mean square; 0.9 unless set. */
  readonly decay?: number;
  /**
   * Below 1, the noise's variance is taken out of the mean square, down to this share of it.
   * 1 unless set.
   */
  readonly noiseFloor?: number;
  /** Added to the mean square, under the root; 1e-8 unless set. */
  readonly stabilizer?: number;
}

/**
 * RMSProp on the noisy gradients: the optimizer of AdaDp. It takes the place of the model's
 * optimizer, and costs no privacy.
 */
export function privateRmsProp(options: PrivateRmsPropOptions = {}): Plugin {
  checkOptions('privateRmsProp', options, ['learningRate', 'decay', 'noiseFloor', 'stabilizer']);
  const { learningRate = 0.002, decay = 0.9, noiseFloor: floor = 1, stabilizer = 1e-8 } = options;
  checkNumber('decay', decay, { atLeast: 0, below: 1 });
  const settings = { learningRate, beta1: 0, beta2: decay, debias: false, floor, stabilizer };
  return momentPlugin('privateRmsProp', settings);
}
