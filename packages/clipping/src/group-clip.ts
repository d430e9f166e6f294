import { type Plugin, type Trait, checkOptions } from '@privgrad/core';
import type { Engine } from '@privgrad/gradients';
import { type Grouping, type ActiveGroups, checkGrouping, partitionOf } from './grouping';
import { type Rule, type RuleOptions, describeRule, checkClipNorm, ruleOf } from './rules';
import { type ClipPlan, gradientSourceOf, weightedClip } from './weighted-clip';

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

/**
 * Clips each group to its threshold. The bound on the whole gradient is the thresholds' L2 norm.
 */
export function planGroups(
  active: ActiveGroups,
  thresholds: readonly number[],
  rule: Rule,
): ClipPlan {
  const factor = (norm: number, group: number): number => rule.factor(norm, thresholds[group]);
  const bound = Math.hypot(...thresholds);
  return { groups: active.tensors, sums: [{ name: 'gradient', bound, factor }] };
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
    traits: ['names-layers'] satisfies Trait[],
    setup(context) {
      const source = gradientSourceOf(context, engine);
      const partition = partitionOf(context.objective, source, groups);
      const splitEvenly = typeof clipNorm === 'number';
      if (!splitEvenly && clipNorm.length !== partition.size) {
        throw new RangeError(
          `clipNorm lists ${clipNorm.length} norms, but there are ${partition.size} groups. ` +
            'Give one for each group, or a single number for the whole gradient.',
        );
      }
      const totalNorm = splitEvenly ? clipNorm : Math.hypot(...clipNorm);
      return {
        notes: [
          `Each gradient was clipped in groups${describeRule(rule)}, to norm ${totalNorm} in all.`,
        ],
        clip: weightedClip(source, (step, shapes) => {
          const active = partition.active(shapes);
          const thresholds = active.indices.map(
            (i) =>
              step.clipFactor *
              (splitEvenly ? clipNorm / Math.sqrt(active.indices.length) : clipNorm[i]),
          );
          return planGroups(active, thresholds, rule);
        }),
      };
    },
  };
}
