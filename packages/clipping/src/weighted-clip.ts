// The clip stage that `flatClip`, `groupClip`, `quantileClip` and `adaSig` share.
import type {
  Clip,
  GradientSource,
  Named,
  RunContext,
  Shape,
  Step,
  SumSpec,
  Weighing,
} from '@privgrad/core';
import { type Engine, createGradients } from '@privgrad/gradients';

/** One sum of weighted gradients. `factor(norm, group) × norm` must keep a unit within `bound`. */
export interface WeightedSum extends Omit<SumSpec, 'shapes'> {
  readonly factor: Weighing['rules'][number];
}

/** What to sum at one step. Without `groups`, the whole gradient has one norm. */
export interface ClipPlan {
  readonly groups?: Weighing['groups'];
  readonly sums: readonly WeightedSum[];
}

/** The gradients that another plugin supplies, such as projected ones, or else the model's own. */
export function gradientSourceOf(context: RunContext, engine?: Engine): GradientSource {
  return context.gradients ?? createGradients(context, { engine });
}

/**
 * A clip stage that multiplies each unit's gradient by a function of its norm. The declared bounds
 * and the applied factors come from one plan, so they cannot disagree. The stage declares that it
 * follows a clip schedule, so `planAt` must apply `step.clipFactor`, or the caller must remove that
 * ability.
 */
export function weightedClip(
  source: GradientSource,
  planAt: (step: Step, shapes: Named<Shape>) => ClipPlan,
): Clip {
  return {
    abilities: ['padding', 'many-rows-per-unit', 'clip-schedule', 'gradient-source'],
    bytesPerRow: source.bytesPerRow,
    sums(step) {
      const shapes = source.shapes(step);
      return planAt(step, shapes).sums.map(({ name, bound, share }) => ({
        name,
        shapes,
        bound,
        share,
      }));
    },
    clip(chunk, step) {
      const shapes = source.shapes(step);
      const plan = planAt(step, shapes);
      const { sums, ...observations } = source.weigh(chunk, step, {
        groups: plan.groups ?? [Object.keys(shapes)],
        rules: plan.sums.map(({ factor }) => factor),
      });
      const named = plan.sums.map(({ name }, i) => [name, sums[i]]);
      return { ...observations, sums: Object.fromEntries(named) };
    },
  };
}
