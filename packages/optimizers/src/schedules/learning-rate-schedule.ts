import { type Plugin, checkNumber, checkOptions } from '@privgrad/core';
import { scaleRate } from '../tfjs/learning-rate';
import { type Factors, describeFactors, tabulate } from './sequence';

/** Options of {@link learningRateSchedule}. Give `factors`, or any of the others. */
export interface LearningRateScheduleOptions {
  /** How the rate falls after the warm-up; `cosine` unless set. */
  readonly kind?: 'cosine' | 'linear' | 'exponential';
  /** The last step's rate over the optimizer's own; 0.1 unless set. */
  readonly final?: number;
  /** The steps over which the rate first rises to the optimizer's own; 0 unless set. */
  readonly warmupSteps?: number;
  /** What the optimizer's rate is multiplied by at each step. */
  readonly factors?: Factors;
}

const CURVES = {
  cosine: (done, final) => final + ((1 - final) * (1 + Math.cos(Math.PI * done))) / 2,
  linear: (done, final) => 1 + (final - 1) * done,
  exponential: (done, final) => final ** done,
} satisfies Record<string, (done: number, final: number) => number>;

/** Changes the learning rate step by step. It costs no privacy, and works with any optimizer. */
export function learningRateSchedule(options: LearningRateScheduleOptions = {}): Plugin {
  const name = 'learningRateSchedule';
  checkOptions(name, options, ['kind', 'final', 'warmupSteps', 'factors']);
  const { kind = 'cosine', final = 0.1, warmupSteps = 0, factors } = options;
  if (factors && (options.kind ?? options.final ?? options.warmupSteps) !== undefined) {
    throw new TypeError(`Give ${name} either factors, or kind, final and warmupSteps.`);
  }
  if (!Object.hasOwn(CURVES, kind)) {
    throw new TypeError(`kind must be one of ${Object.keys(CURVES).join(', ')}, not ${kind}.`);
  }
  checkNumber('final', final, kind === 'exponential' ? { above: 0 } : { atLeast: 0 });
  checkNumber('warmupSteps', warmupSteps, { whole: true, atLeast: 0 });
  const curve: Factors = (step, steps) =>
    step < warmupSteps
      ? (step + 1) / warmupSteps
      : CURVES[kind]((step + 1 - warmupSteps) / (steps - warmupSteps), final);
  return {
    name,
    settings: { kind, final, warmupSteps, factors: describeFactors(name, factors ?? []) },
    setup(context) {
      const { at, stages } = tabulate(name, factors ?? curve, context, { atLeast: 0 });
      let putBack: (() => void) | undefined;
      // The optimizer is the user's: between steps, and after the run, it has its own rate.
      const release = (): void => {
        putBack?.();
        putBack = undefined;
      };
      return {
        ...stages,
        postprocess: {
          beforeStep(step) {
            release();
            putBack = scaleRate(step.optimizer, at(step.index));
          },
          afterUpdate: release,
        },
        dispose: release,
      };
    },
  };
}
