import {
  type Measure,
  type Plugin,
  type Refusals,
  type RunContext,
  type Stages,
  type Step,
  type Trait,
  checkNumber,
  checkOptions,
  raw,
} from '@privgrad/core';
import type { Engine } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { planGroups } from './group-clip';
import { type Grouping, type ActiveGroups, checkGrouping, partitionOf } from './grouping';
import { clamp } from './options';
import { type Rule, type RuleOptions, describeRule, ruleOf } from './rules';
import { gradientSourceOf, weightedClip } from './weighted-clip';

/** Options of {@link quantileClip}. */
export interface QuantileClipOptions extends RuleOptions {
  /** The clip norm to start from; 1 unless set. */
  readonly clipNorm?: number;
  /** The share of gradients that should be shorter than the clip norm; 0.5 unless set. */
  readonly quantile?: number;
  /** How fast the logarithm of the clip norm moves; 0.2 unless set. */
  readonly learningRate?: number;
  /** The count's part of each step's budget; 0.01 unless set. */
  readonly countShare?: number;
  /** In place of `countShare`: the standard deviation of the noise on each count. */
  readonly countNoise?: number;
  /** Each group follows its own quantile; `all-layer` unless set. */
  readonly groups?: Grouping;
  /** How the per-example norms are computed. It changes only the rounding and dropout's masks. */
  readonly engine?: Engine;
}

interface Settings {
  readonly clipNorm: number;
  readonly quantile: number;
  readonly learningRate: number;
  readonly countShare: number | null;
  readonly countNoise: number | null;
  readonly groups: Grouping;
}

const OPTIONS = [
  ...['clipNorm', 'quantile', 'learningRate', 'countShare', 'countNoise'],
  ...['groups', 'rule', 'stability', 'engine'],
];
/**
 * The limits of a threshold. Without them, noise alone could walk it out of the range of float32.
 */
const [MIN_THRESHOLD, MAX_THRESHOLD] = [1e-9, 1e9];

/**
 * The counts have sensitivity √groups / 2. With too little noise they alone use a step's budget.
 */
function checkCountNoise(countNoise: number, groups: number, sigma: number): void {
  const least = (sigma * Math.sqrt(groups)) / 2;
  if (countNoise > least) return;
  throw new RangeError(
    `With countNoise ${countNoise}, the count alone would use up noise multiplier ${sigma} and ` +
      `leave no budget for the gradient. Set countNoise well above ${least}, or leave it out.`,
  );
}

function stagesOf(context: RunContext, settings: Settings, rule: Rule, engine?: Engine): Stages {
  const { clipNorm, quantile, learningRate, countShare, countNoise } = settings;
  const source = gradientSourceOf(context, engine);
  const partition = partitionOf(context.objective, source, settings.groups);
  if (countNoise !== null) {
    checkCountNoise(countNoise, partition.size, context.noiseMultiplier ?? 0);
  }
  let thresholds: number[] = Array(partition.size).fill(clipNorm / Math.sqrt(partition.size));
  const activeAt = (step: Step): ActiveGroups => partition.active(source.shapes(step));

  // Each unit votes +½ if its norm is within the threshold, and −½ if not. Centred votes have half
  // the sensitivity of a count of 0 or 1, and so need half the noise.
  const measure: Measure = {
    sums(step) {
      const { length } = activeAt(step).indices;
      const budget = { share: countShare ?? undefined, deviation: countNoise ?? undefined };
      const bound = Math.sqrt(length) / 2;
      return [{ name: 'unclipped', shapes: { votes: [length] }, bound, ...budget }];
    },
    measure(chunk, { norms }, step) {
      const votes = activeAt(step).indices.map((group, i) =>
        norms![i].reduce((sum, norm, unit) => {
          if (Number.isNaN(norm) || chunk.weights?.[unit] === 0) return sum;
          return sum + (norm <= thresholds[group] ? 0.5 : -0.5);
        }, 0),
      );
      return { unclipped: { votes: raw(tf.tensor1d(votes)) } };
    },
  };

  return {
    notes: [
      `Each gradient was clipped${describeRule(rule)} to a norm that followed the ${quantile} quantile ` +
        'of the gradient norms. The noisy counts that steered it are included in ε.',
    ],
    clip: {
      ...weightedClip(source, (_step, shapes) => {
        const active = partition.active(shapes);
        const own = active.indices.map((i) => thresholds[i]);
        return planGroups(active, own, rule);
      }),
      // No 'clip-schedule': the thresholds would adapt until they had undone the schedule.
      abilities: ['padding', 'many-rows-per-unit', 'gradient-source'],
    },
    measure,
    postprocess: {
      observe({ means }, step) {
        const votes = means.unclipped.tensors.votes.dataSync();
        activeAt(step).indices.forEach((group, i) => {
          // The mean vote plus ½ estimates the share of units that were not clipped.
          const move = Math.exp(-learningRate * (votes[i] + 0.5 - quantile));
          thresholds[group] = clamp(thresholds[group] * move, MIN_THRESHOLD, MAX_THRESHOLD);
        });
      },
      logs: () => ({ clipNorm: Math.hypot(...thresholds) }),
    },
    save: () => ({ thresholds: [...thresholds] }),
    restore({ thresholds: saved }) {
      if (!Array.isArray(saved) || saved.length !== partition.size) {
        throw new Error('The saved clip norms are for other groups. Resume with the same model.');
      }
      thresholds = saved.map((norm) => checkNumber('A saved clip norm', norm, { above: 0 }));
    },
  };
}

/**
 * Moves the clip norm toward a quantile of the gradient norms, as in "Differentially Private
 * Learning with Adaptive Clipping" by Andrew, Thakkar, McMahan and Ramaswamy.
 *
 * Guarantee: one unit adds at most the current clip norm to the gradient and ½ to each count. Both
 * are released as one Gaussian event, and the clip norm depends on earlier releases alone.
 */
export function quantileClip(options: QuantileClipOptions = {}): Plugin {
  checkOptions('quantileClip', options, OPTIONS);
  const rule = ruleOf(options);
  const { clipNorm = 1, quantile = 0.5, learningRate = 0.2, groups = 'all-layer' } = options;
  const { countNoise, countShare } = options;
  if (countNoise !== undefined && countShare !== undefined) {
    throw new TypeError('Give countShare or countNoise, not both: each follows from the other.');
  }
  const byShare = countNoise === undefined;
  const settings = {
    clipNorm: checkNumber('clipNorm', clipNorm, { atLeast: MIN_THRESHOLD, atMost: MAX_THRESHOLD }),
    quantile: checkNumber('quantile', quantile, { above: 0, below: 1 }),
    learningRate: checkNumber('learningRate', learningRate, { above: 0 }),
    countShare: byShare
      ? checkNumber('countShare', countShare ?? 0.01, { above: 0, below: 1 })
      : null,
    countNoise: byShare ? null : checkNumber('countNoise', countNoise, { above: 0 }),
    groups: checkGrouping(groups),
  };
  return {
    name: 'quantileClip',
    slots: ['clip'],
    settings: {
      ...settings,
      rule: rule.name,
      stability: rule.stability,
      engine: options.engine ?? 'auto',
    },
    traits: ['side-sum', 'adaptive-clip', 'names-layers'] satisfies Trait[],
    refuses: {
      'correlated-noise':
        'its count needs fresh noise at each step. Use flatClip, or independent noise.',
    } satisfies Refusals,
    setup: (context) => stagesOf(context, settings, rule, options.engine),
  };
}
