import { type Plugin, checkNumber, checkOptions } from '@privgrad/core';
import { NOISE_REFUSALS } from './refusals';

/** Options of {@link noiseDecay}. In the formulas, t is the epoch, from 0. */
export interface NoiseDecayOptions {
  /**
   * - `time`: 1 / (1 + rate·⌊t/period⌋)
   * - `exponential`: exp(−rate·⌊t/period⌋)
   * - `step`: rate^⌊t/period⌋
   * - `polynomial`: (1 − final)·(1 − t/period)^rate + final, and `final` after the period
   */
  readonly kind: 'time' | 'exponential' | 'step' | 'polynomial';
  /** In the order above: 0.05, 0.01, 0.6 or 3 unless set. */
  readonly rate?: number;
  /** In epochs. In the order above: 1, 1, 10 or 100 unless set. */
  readonly period?: number;
  /** For `polynomial`: the last multiplier over the first; 0.2 unless set. */
  readonly final?: number;
}

interface Curve {
  readonly rate: number;
  readonly period: number;
  factor(periods: number, rate: number, final: number): number;
}

const CURVES: Record<NoiseDecayOptions['kind'], Curve> = {
  time: { rate: 0.05, period: 1, factor: (t, rate) => 1 / (1 + rate * Math.floor(t)) },
  exponential: { rate: 0.01, period: 1, factor: (t, rate) => Math.exp(-rate * Math.floor(t)) },
  step: { rate: 0.6, period: 10, factor: (t, rate) => rate ** Math.floor(t) },
  polynomial: {
    rate: 3,
    period: 100,
    factor: (t, rate, final) => (1 - final) * Math.max(0, 1 - t) ** rate + final,
  },
};

/**
 * Lowers the noise multiplier from epoch to epoch, by a curve fixed in advance.
 *
 * Guarantee: ε is composed over the real sequence of multipliers, for the sampler in use.
 */
export function noiseDecay(options: NoiseDecayOptions): Plugin {
  checkOptions('noiseDecay', options, ['kind', 'rate', 'period', 'final']);
  const { kind } = options;
  if (!Object.hasOwn(CURVES, kind)) {
    throw new TypeError(
      `noiseDecay needs a kind (${Object.keys(CURVES).join(', ')}), not ${kind}.`,
    );
  }
  if (kind !== 'polynomial' && options.final !== undefined) {
    throw new TypeError(`final has no effect on the kind "${kind}". Leave it out.`);
  }
  const curve = CURVES[kind];
  const { rate = curve.rate, period = curve.period, final = 0.2 } = options;
  checkNumber('rate', rate, { above: 0, atMost: kind === 'step' ? 1 : undefined });
  checkNumber('period', period, { whole: true, above: 0 });
  checkNumber('final', final, { above: 0, atMost: 1 });
  return {
    name: 'noiseDecay',
    slots: ['noiseSchedule'],
    settings: { kind, rate, period, final },
    refuses: NOISE_REFUSALS,
    setup: ({ epochOf }) => ({
      noiseSchedule: { factor: (step) => curve.factor(epochOf(step) / period, rate, final) },
      notes: [`The noise multiplier fell by epoch, on a ${kind} schedule fixed before training.`],
    }),
  };
}
