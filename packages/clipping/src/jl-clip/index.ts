import { type Plugin, type Refusals, checkNumber, checkOptions, raw } from '@privgrad/core';
import { createGradients, repeatableLosses } from '@privgrad/gradients';
import type * as tf from '@tensorflow/tfjs';
import { type RuleOptions, describeRule, ruleOf } from '../rules';
import { clipByEstimates } from './estimate';
import { JL, PROJECTIONS, jlAnalysis } from './event';
import { checkProjections } from './check-model';

/** Options of {@link jlClip}. */
export interface JlClipOptions extends RuleOptions {
  /** The largest ESTIMATED norm of one example's gradient; 1 unless set. */
  readonly clipNorm?: number;
  /**
   * How many random directions estimate a norm; 30 unless set. Fewer are faster and cost more ε.
   */
  readonly projections?: number;
}

/** Fewer projections than this get a warning. */
const FEWEST_USEFUL = 20;

/**
 * Clips by norms that are estimated from random projections, with no rule for any layer.
 *
 * Guarantee: one example adds at most `clipNorm` × √(r/χ²ᵣ) for r projections, which are Gaussian
 * and fresh at each step. That has no upper limit, so the run has an event of its own, proved for
 * Poisson sampling, independent noise and one sum. Everything else is refused.
 */
export function jlClip(options: JlClipOptions = {}): Plugin {
  checkOptions('jlClip', options, ['clipNorm', 'projections', 'rule', 'stability']);
  const rule = ruleOf(options);
  const { clipNorm = 1, projections = 30 } = options;
  checkNumber('clipNorm', clipNorm, { above: 0 });
  checkNumber('projections', projections, PROJECTIONS);
  return {
    name: 'jlClip',
    slots: ['clip'],
    settings: { clipNorm, projections, rule: rule.name, stability: rule.stability },
    refuses: {
      'correlated-noise': 'its random bound is analysed for independent noise only. Use flatClip.',
      'side-sum': 'its random bound is analysed for one sum in a step. Use flatClip.',
    } satisfies Refusals,
    setup(context) {
      const { objective } = context;
      // Few rows take the exact path, so a notice that it is slow would mislead.
      const exact = createGradients({ ...context, warn: () => {} });
      const lossesOf = repeatableLosses(context);
      checkProjections(context, lossesOf, exact);
      if (projections < FEWEST_USEFUL) {
        context.warn(
          `With ${projections} projections a norm is often far too low, which costs much privacy. ` +
            `Use ${FEWEST_USEFUL} or more.`,
        );
      }
      return {
        notes: [
          `Each gradient was clipped to norm ${clipNorm}${describeRule(rule)}, as estimated from ` +
            `${projections} random projections. ε includes the error of those estimates.`,
        ],
        analysis: jlAnalysis(projections),
        clip: {
          law: { kind: 'custom', name: JL, parameters: { projections } },
          abilities: ['padding', 'clip-schedule'],
          // The tape holds the forward and the backward pass, and one projection runs at a time.
          bytesPerRow: exact.bytesPerRow && 3 * exact.bytesPerRow,
          sums: (step) => [
            { name: 'gradient', shapes: exact.shapes(step), bound: clipNorm * step.clipFactor },
          ],
          clip(chunk, step) {
            const random = context.random.fork('directions').fork(step.index);
            const factor = (norm: number): number => rule.factor(norm, clipNorm * step.clipFactor);
            const estimator = { objective, lossesOf, exact, step, projections, random, factor };
            const { sums, losses } = clipByEstimates(estimator, chunk);
            const named = step.variables.map(({ name }, i) => [name, raw(sums[i])]);
            return {
              losses: raw(losses as tf.Tensor1D),
              sums: { gradient: Object.fromEntries(named) },
            };
          },
        },
      };
    },
  };
}
