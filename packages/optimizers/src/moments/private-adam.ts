import { type Plugin, checkNumber, checkOptions } from '@privgrad/core';
import { momentPlugin } from './moment-plugin';

/** Options of {@link privateAdam}. */
export interface PrivateAdamOptions {
  /** 0.001 unless set. */
  readonly learningRate?: number;
  /** The weight of the past in the mean gradient; 0.9 unless set. */
  readonly beta1?: number;
  /** The weight of the past in the mean square; 0.999 unless set. */
  readonly beta2?: number;
  /**
   * The corrected mean square is kept above this share of the noise's variance; 0.1 unless set.
   * 1 turns the correction off.
   */
  readonly noiseFloor?: number;
  /** Added to the mean square, under the root; 1e-16 unless set. */
  readonly stabilizer?: number;
}

/**
 * Adam with the noise's known variance taken out of its second moment, which the noise would
 * otherwise swamp. It takes the place of the model's optimizer, and costs no privacy.
 */
export function privateAdam(options: PrivateAdamOptions = {}): Plugin {
  const known = ['learningRate', 'beta1', 'beta2', 'noiseFloor', 'stabilizer'];
  checkOptions('privateAdam', options, known);
  const { learningRate = 0.001, beta1 = 0.9, beta2 = 0.999 } = options;
  const { noiseFloor: floor = 0.1, stabilizer = 1e-16 } = options;
  checkNumber('beta1', beta1, { atLeast: 0, below: 1 });
  checkNumber('beta2', beta2, { atLeast: 0, below: 1 });
  const settings = { learningRate, beta1, beta2, debias: true, floor, stabilizer };
  return momentPlugin('privateAdam', settings);
}
