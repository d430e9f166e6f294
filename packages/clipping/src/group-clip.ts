import { type Plugin, checkOptions } from '@privgrad/core';
import type { Engine } from '@privgrad/gradients';
import { type Grouping, type LiveGroups, checkGrouping, partitionOf } from './grouping';
import { type Rule, type RuleOptions, byRule, checkClipNorm, ruleOf } from './rules';
import { type ClipPlan, sourceOf, weighedClip } from './weighed-clip';

/** Options of {@link groupClip}. */
export interface GroupClipOptions extends RuleOptions {
  /** `layer` unless set. */
  readonly groups?: Grouping;
  /**
   * The largest L2 norm of one example's whole gradient, 1 unless set, of which each of M groups
   * gets 1/√M. Or one norm for each group.
   */
  readonly clipNorm?: number | readonly number[];
  /** How the per-example norms are computed. It changes only the rounding and dropout's masks. */
  readonly engine?: Engine;
}

/** Holds each group to its threshold, and so the whole gradient to the L2 norm of the thresholds. */
export function planGroups(live: LiveGroups, thresholds: readonly number[], rule: Rule): ClipPlan {
  const factor = (norm: number, group: number): number => rule.factor(norm, thresholds[group]);
  const bound = Math.hypot(...thresholds);
  return { groups: live.tensors, sums: [{ name: 'gradient', bound, factor }] };
}

/**
 * Clips each group of variables on its own.
 *
 * Guarantee: with thresholds R₁ … R_M, one unit adds at most √ΣR² to the sum, for every input. All
 * the groups get noise for that joint bound, so ε does not depend on the grouping.
 */
export function groupClip(options: GroupClipOptions = {}): Plugin {
  checkOptions('groupClip', options, ['groups', 'clipNorm', 'rule', 'stability', 'engine']);
  const rule = ruleOf(options);
  const { groups: grouping = 'layer', clipNorm: given = 1, engine = 'auto' } = options;
  const groups = checkGrouping(grouping);
  const clipNorm = Array.isArray(given)
    ? given.map((norm) => checkClipNorm(norm, rule))
    : checkClipNorm(given, rule);
  return {
    name: 'groupClip',
    slots: ['clip'],
    settings: {
      groups,
      clipNorm: String(clipNorm),
      rule: rule.name,
      stability: rule.stability,
      engine,
    },
    traits: ['names-layers'],
    setup(context) {
      const source = sourceOf(context, engine);
      const partition = partitionOf(context.objective, source, groups);
      const even = typeof clipNorm === 'number';
      if (!even && clipNorm.length !== partition.size) {
        throw new RangeError(
          `clipNorm lists ${clipNorm.length} norms, but there are ${partition.size} groups. ` +
            'Give one for each group, or a single number for the whole gradient.',
        );
      }
      const whole = even ? clipNorm : Math.hypot(...clipNorm);
      return {
        notes: [`Each gradient was clipped in groups${byRule(rule)}, to norm ${whole} in all.`],
        clip: weighedClip(source, (step, shapes) => {
          const live = partition.live(shapes);
          const thresholds = live.indices.map(
            (i) =>
              step.clipFactor * (even ? clipNorm / Math.sqrt(live.indices.length) : clipNorm[i]),
          );
          return planGroups(live, thresholds, rule);
        }),
      };
    },
  };
}
