import { type Plugin, checkOptions } from '@privgrad/core';
import type { Engine } from '@privgrad/gradients';
import { type RuleOptions, describeRule, checkClipNorm, ruleOf } from './rules';
import { gradientSourceOf, weightedClip } from './weighted-clip';

/** Options of {@link flatClip}. */
export interface FlatClipOptions extends RuleOptions {
  /** The largest L2 norm of one example's whole gradient; 1 unless set. */
  readonly clipNorm?: number;
  /** How the per-example norms are computed. It changes only the rounding and dropout's masks. */
  readonly engine?: Engine;
}

/**
 * Scales each example's whole gradient down to `clipNorm` if it is longer: the clip of DP-SGD.
 *
 * Guarantee: one unit adds at most `clipNorm` to the sum, in L2 norm, for every input and rule.
 */
export function flatClip(options: FlatClipOptions = {}): Plugin {
  checkOptions('flatClip', options, ['clipNorm', 'rule', 'stability', 'engine']);
  const rule = ruleOf(options);
  const { clipNorm = 1, engine = 'auto' } = options;
  checkClipNorm(clipNorm, rule);
  return {
    name: 'flatClip',
    slots: ['clip'],
    settings: { clipNorm: String(clipNorm), rule: rule.name, stability: rule.stability, engine },
    setup: (context) => ({
      notes: [`Each gradient was clipped to norm ${clipNorm}${describeRule(rule)}.`],
      clip: weightedClip(gradientSourceOf(context, engine), (step) => {
        const bound = clipNorm * step.clipFactor;
        return { sums: [{ name: 'gradient', bound, factor: (norm) => rule.factor(norm, bound) }] };
      }),
    }),
  };
}
