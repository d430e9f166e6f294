import { type Plugin, type Trait, checkNumber, checkOptions } from '@privgrad/core';
import { NOISE_REFUSALS } from './refusals';

/** Options of {@link noiseOnPlateau}. */
export interface NoiseOnPlateauOptions {
  /**
   * Scores the model after each epoch; higher is better. It must read PUBLIC data only: its values
   * steer the noise, and nothing protects them.
   */
  readonly scoreOnPublicData: (epoch: number) => number | Promise<number>;
  /** What the noise multiplier is multiplied by at a plateau; 0.7 unless set. */
  readonly factor?: number;
  /** The epochs between two checks; 10 unless set. */
  readonly period?: number;
  /** How many of the latest scores are averaged; 5, or `period` if that is less, unless set. */
  readonly window?: number;
  /** A gain no larger than this since the last check is a plateau; 0.01 unless set. */
  readonly threshold?: number;
}

/**
 * Lowers the noise multiplier whenever a public validation score stops rising.
 *
 * Guarantee: the noise follows the run, so the run stays behind a Rényi filter and is charged its
 * whole budget. Each cut brings its end nearer. The validation data gets no protection.
 */
export function noiseOnPlateau(options: NoiseOnPlateauOptions): Plugin {
  const known = ['scoreOnPublicData', 'factor', 'period', 'window', 'threshold'];
  checkOptions('noiseOnPlateau', options, known);
  const { scoreOnPublicData, factor = 0.7, period = 10, threshold = 0.01 } = options;
  const { window = Math.min(5, period) } = options;
  if (typeof scoreOnPublicData !== 'function') {
    throw new TypeError(
      'noiseOnPlateau needs scoreOnPublicData, a function that scores the model on data that ' +
        'needs no protection. Without such data, use noiseDecay.',
    );
  }
  checkNumber('factor', factor, { above: 0, below: 1 });
  checkNumber('period', period, { whole: true, above: 0 });
  checkNumber('window', window, { whole: true, above: 0, atMost: period });
  checkNumber('threshold', threshold);
  return {
    name: 'noiseOnPlateau',
    slots: ['noiseSchedule'],
    settings: { score: String(scoreOnPublicData), factor, period, window, threshold },
    traits: ['adaptive-noise'] satisfies Trait[],
    refuses: NOISE_REFUSALS,
    setup({ epochOf }) {
      let scores: readonly number[] = [];
      let previous = 0;
      /** The epochs after which the noise was cut. */
      let cuts: readonly number[] = [];
      return {
        notes: ['The noise followed a validation score, whose data is treated as public.'],
        noiseSchedule: {
          adaptive: true,
          factor: (step) => factor ** cuts.filter((epoch) => epoch < epochOf(step)).length,
        },
        postprocess: {
          async afterEpoch(epoch) {
            const score = checkNumber('The public score', await scoreOnPublicData(epoch));
            scores = [...scores, score].slice(-window);
            if ((epoch + 1) % period !== 0) return;
            const mean = scores.reduce((sum, value) => sum + value) / scores.length;
            if (mean - previous <= threshold) cuts = [...cuts, epoch];
            previous = mean;
          },
        },
        save: () => ({ scores, previous, cuts }),
        restore(state) {
          scores = state.scores as number[];
          previous = state.previous as number;
          cuts = state.cuts as number[];
        },
      };
    },
  };
}
