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
export interface WeighedSum extends Omit<SumSpec, 'shapes'> {
  readonly factor: Weighing['rules'][number];
}

/** What to sum at one step. Without `groups`, the whole gradient has one norm. */
export interface ClipPlan {
  readonly groups?: Weighing['groups'];
  readonly sums: readonly WeighedSum[];
}

/** Another plugin's gradients if there are any, and otherwise the model's own. */
export function sourceOf(context: RunContext, engine?: Engine): GradientSource {
  return context.gradients ?? createGradients(context, { engine });
}

/**
 * The clip stage of every method that weighs gradients by their norms. The declared bounds and the
 * applied factors come from one plan, so they cannot disagree. It must follow `step.clipFactor`.
 */
export function weighedClip(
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
