import { type Plugin, type Refusals, type Trait, checkNumber, checkOptions } from '@privgrad/core';
import type { Engine } from '@privgrad/gradients';
import { checkChoice } from '../options';
import { type WeightedSum, gradientSourceOf, weightedClip } from '../weighted-clip';
import { SLOPES, learnSlope } from './learner';
import { SLOPE_PEAK, sigmoidFactor, slopeFactor, tightSplit } from './factors';

/** Options of {@link adaSig}. */
export interface AdaSigOptions {
  /** The norm that long gradients approach; 1 unless set. It only rescales the learning rate. */
  readonly clipNorm?: number;
  /** The slope α to start from; 1 unless set. Gradients longer than about 2/α saturate. */
  readonly slope?: number;
  /** How far log α moves at each step; 0.01 unless set. 0 fixes α and drops the second sum. */
  readonly learningRate?: number;
  /**
   * The slope's part of each step's budget. Unless set it is about 0.02, which adds 1% to the
   * gradient's noise. With `tight`, a closer analysis adds none, at the same ε.
   */
  readonly split?: number | 'tight';
  /** How the per-example norms are computed. It changes only the rounding and dropout's masks. */
  readonly engine?: Engine;
}

/** The slope's share of the budget at which the gradient's noise is 1.01 times what it would be. */
const PAPER_SPLIT = 1 - 1 / 1.01 ** 2;
const FIX = 'Set learningRate: 0 for a fixed slope';
const REFUSES = {
  'correlated-noise': `the slope's sum needs fresh noise at each step. ${FIX}.`,
  'moving-basis': `it compares sums from two steps, which need the same basis. ${FIX}.`,
  'moving-scales': `it compares sums from two steps, which need the same scales. ${FIX}.`,
} satisfies Refusals;

/**
 * Gives each gradient of norm n the norm C·tanh(αn/2), and learns the slope α from a second sum.
 *
 * Guarantee: one unit adds at most C to the gradient and 0.448/α to the slope's sum, for every
 * input. Both are released as one Gaussian event, and α depends on earlier releases alone.
 */
export function adaSig(options: AdaSigOptions = {}): Plugin {
  checkOptions('adaSig', options, ['clipNorm', 'slope', 'learningRate', 'split', 'engine']);
  const {
    clipNorm = 1,
    slope = 1,
    learningRate = 0.01,
    split = PAPER_SPLIT,
    engine = 'auto',
  } = options;
  checkNumber('clipNorm', clipNorm, { above: 0 });
  checkNumber('slope', slope, SLOPES);
  checkNumber('learningRate', learningRate, { atLeast: 0, atMost: 1 });
  if (typeof split === 'string') checkChoice('split', split, ['tight']);
  else checkNumber('split', split, { above: 0, below: 1 });
  const learns = learningRate > 0;
  if (!learns && options.split !== undefined) {
    throw new TypeError('split has no effect on a fixed slope, which costs nothing. Leave it out.');
  }
  const tight = split === 'tight';
  return {
    name: 'adaSig',
    slots: tight ? ['clip', 'query'] : ['clip'],
    settings: { clipNorm, slope, learningRate, split, engine },
    ...(learns && { traits: ['side-sum', 'adaptive-clip'] satisfies Trait[], refuses: REFUSES }),
    setup(context) {
      const learner = learns ? learnSlope(slope, learningRate) : undefined;
      const clip = weightedClip(gradientSourceOf(context, engine), (step) => {
        const [bound, alpha] = [clipNorm * step.clipFactor, learner?.slope() ?? slope];
        const sums: WeightedSum[] = [
          { name: 'gradient', bound, factor: (norm) => bound * sigmoidFactor(norm, alpha) },
        ];
        if (learner) {
          const factor = (norm: number): number => slopeFactor(norm, alpha);
          const share = tight ? undefined : split;
          sums.push({ name: 'slope', bound: SLOPE_PEAK / alpha, share, factor });
        }
        return { sums };
      });
      const learned = learns ? ' The noisy sums that steered its slope are included in ε.' : '';
      return {
        notes: [`Each gradient was clipped to norm ${clipNorm} by a sigmoid.${learned}`],
        clip,
        query: tight ? tightSplit : undefined,
        ...learner?.stages,
      };
    },
  };
}
