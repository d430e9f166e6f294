import {
  type Plugin,
  type Refusals,
  type Shape,
  type Step,
  type Trait,
  checkNumber,
  checkOptions,
} from '@privgrad/core';
import { type GradientMap, createGradients, projectUses } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { TensorStore } from '../store';
import { type Carriers, carriersOf, rebuild } from './carriers';

/** Options of {@link rgp}. */
export interface RgpOptions {
  /** r: the number of directions on each side of a matrix; 8 unless set. */
  readonly rank?: number;
  /** `history` (the default) follows the updates so far; `random` draws them afresh. */
  readonly carriers?: 'history' | 'random';
  /** The steps for which the weights themselves stand in for their change; one epoch unless set. */
  readonly warmupSteps?: number;
  /** K: the rounds of the power method; 1 unless set. */
  readonly iterations?: number;
}

const MOVING = "rgp's basis changes at every step, so";

/** A weight as a matrix whose columns are its last axis: a kernel's outputs. */
function matrixShape({ size, shape }: tf.Variable): [inputs: number, outputs: number] {
  const outputs = shape.at(-1) ?? 1;
  return [size / outputs, outputs];
}

/**
 * Reparametrized gradient perturbation: each weight matrix's gradient is clipped and noised as two
 * thin projections, and a full-size update is rebuilt from them.
 *
 * Guarantee: that of the clip in use, which sees the projections and every other variable's
 * gradient together. The carriers come from the weights alone, which are released values.
 */
export function rgp(options: RgpOptions = {}): Plugin {
  checkOptions('rgp', options, ['rank', 'carriers', 'warmupSteps', 'iterations']);
  const { rank = 8, carriers = 'history', warmupSteps, iterations = 1 } = options;
  checkNumber('rank', rank, { whole: true, above: 0 });
  checkNumber('iterations', iterations, { whole: true, above: 0 });
  if (warmupSteps !== undefined)
    checkNumber('warmupSteps', warmupSteps, { whole: true, atLeast: 0 });
  if (carriers !== 'history' && carriers !== 'random') {
    throw new TypeError(`carriers must be "history" or "random", not ${carriers}.`);
  }
  return {
    name: 'rgp',
    slots: ['gradients'],
    settings: { rank, carriers, warmupSteps: warmupSteps ?? null, iterations },
    traits: ['moving-basis'] satisfies Trait[],
    refuses: {
      'correlated-noise': `${MOVING} correlated noise would not cancel. Use independent noise.`,
      'side-sum': `${MOVING} sums from different steps cannot be compared. Use a fixed clip rule.`,
    } satisfies Refusals,
    setup(context) {
      const { variables } = context.objective;
      const warmup = warmupSteps ?? Math.ceil(context.stepsPerEpoch);
      const matrices = variables.filter((variable) => Math.min(...matrixShape(variable)) > rank);
      if (matrices.length === 0) {
        context.warn(`rgp has no effect: no weight matrix exceeds ${rank} on both sides.`);
      }
      const [initial, current] = [new TensorStore(), new TensorStore()];
      /** The step to which each variable's carriers in `current` belong. */
      const foundAt = new Map<tf.Variable, number>();

      function carriersAt(variable: tf.Variable, { index }: Step): Carriers {
        const key = String(variables.indexOf(variable));
        if (foundAt.get(variable) !== index) {
          tf.tidy(() => {
            const start = index < warmup ? undefined : initial.get(key);
            const change = start ? tf.sub(variable, start) : variable;
            const { input, output } = carriersOf(
              tf.reshape(change, matrixShape(variable)),
              rank,
              carriers === 'random' ? 0 : iterations,
              context.random.fork(`${index}/${key}`),
            );
            current.set(`${key}/input`, input);
            current.set(`${key}/output`, output);
          });
          foundAt.set(variable, index);
        }
        return { input: current.get(`${key}/input`)!, output: current.get(`${key}/output`)! };
      }

      const map: GradientMap = {
        shapes(variable): Record<string, Shape> {
          const { name, shape } = variable;
          if (!matrices.includes(variable)) return { [name]: shape };
          const [inputs, outputs] = matrixShape(variable);
          return { [`${name}:L`]: [rank, outputs], [`${name}:R`]: [inputs, rank] };
        },
        uses(variable, uses, step) {
          const { name, shape } = variable;
          if (!matrices.includes(variable)) return { [name]: uses };
          const { input, output } = carriersAt(variable, step);
          return {
            [`${name}:L`]: projectUses(uses, shape, { left: input }),
            [`${name}:R`]: projectUses(uses, shape, { right: output }),
          };
        },
      };
      const source = createGradients(context, { map });
      if (carriers === 'history') {
        for (const matrix of matrices) initial.set(String(variables.indexOf(matrix)), matrix);
      }
      return {
        notes: [`Weight gradients were projected to rank ${rank} before they were clipped.`],
        gradients: {
          ...source,
          reconstruct(mean, step) {
            const whole = (variable: tf.Variable): tf.Tensor => {
              const { name, shape } = variable;
              if (!matrices.includes(variable)) return mean[name];
              const [byInput, byOutput] = [mean[`${name}:L`], mean[`${name}:R`]];
              return tf.reshape(rebuild(carriersAt(variable, step), byInput, byOutput), shape);
            };
            return Object.fromEntries(step.variables.map((v) => [v.name, whole(v)]));
          },
        },
        postprocess: {
          // Found before the batch is drawn, so that nothing about them can depend on it.
          beforeStep(step) {
            for (const v of step.variables) if (matrices.includes(v)) carriersAt(v, step);
          },
        },
        save: () => initial.save(),
        restore(state) {
          initial.restore(state);
          foundAt.clear();
        },
        dispose() {
          initial.dispose();
          current.dispose();
        },
      };
    },
  };
}
