import {
  type Plugin,
  type Refusals,
  type Step,
  type Trait,
  checkNumber,
  checkOptions,
} from '@privgrad/core';
import { type GradientMap, createGradients, scaleUses, transformUses } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { TensorStore } from './store';

/** Options of {@link adaDp}. */
export interface AdaDpOptions {
  /** γ′: the weight of the past in each coordinate's mean square; 0.9 unless set. */
  readonly decay?: number;
  /** The steps for which all the scales stay equal; 20 unless set. */
  readonly warmupSteps?: number;
  /**
   * Set it to the clip norm for the paper's rule: after the warm-up, each coordinate is clamped,
   * to a box with corners this far out. It forms every example's gradient, which is slow.
   */
  readonly box?: number;
}

/** Every coordinate counts as at least this share of the average one, so none is starved. */
const EVEN_SHARE = 0.1;

const totalSize = (variables: readonly tf.Variable[]): number =>
  variables.reduce((sum, { size }) => sum + size, 0);

/** Scales ∝ √energy, whose squares average 1. They are equal if no energy is positive. */
function scalesFrom(energies: readonly tf.Tensor[], count: number): tf.Tensor[] {
  const positive = energies.map((energy) => tf.relu(energy));
  const mean = tf.addN(positive.map((energy) => tf.sum(energy))).dataSync()[0] / count;
  if (!(mean > 1e-30 && mean < Infinity)) return energies.map((energy) => tf.onesLike(energy));
  const [weight, least] = [1 / (mean * (1 + EVEN_SHARE)), EVEN_SHARE / (1 + EVEN_SHARE)];
  return positive.map((energy) => tf.sqrt(tf.add(tf.mul(energy, weight), least)));
}

/**
 * AdaDp's per-coordinate scales, repaired: gradients are divided by the scales before the clip, and
 * multiplied back after the noise. Large coordinates get more room, and more noise.
 *
 * Guarantee: that of the clip in use. The scales come from earlier releases alone; the paper takes
 * them from raw gradients, which is not private.
 */
export function adaDp(options: AdaDpOptions = {}): Plugin {
  checkOptions('adaDp', options, ['decay', 'warmupSteps', 'box']);
  const { decay = 0.9, warmupSteps = 20, box } = options;
  checkNumber('decay', decay, { atLeast: 0, below: 1 });
  checkNumber('warmupSteps', warmupSteps, { whole: true, atLeast: 0 });
  if (box !== undefined) checkNumber('box', box, { above: 0, hint: 'Set it to the clip norm.' });
  return {
    name: 'adaDp',
    slots: ['gradients'],
    settings: { decay, warmupSteps, box: box ?? null },
    traits: ['moving-scales', 'assumes-independent-noise'] satisfies Trait[],
    refuses: {
      'correlated-noise':
        "adaDp's scales change at every step, so the noise would not cancel. Use independent noise.",
      'adaptive-clip': 'each would adapt the clipping to the other. Keep one of them.',
      'side-sum':
        "adaDp's scales change at every step, so sums from different steps cannot be compared. " +
        'Use a fixed clip rule.',
    } satisfies Refusals,
    setup(context) {
      const keyOf = (v: tf.Variable): string => String(context.objective.variables.indexOf(v));
      const [energies, scales] = [new TensorStore(), new TensorStore()];
      const energyOf = (v: tf.Variable): tf.Tensor => energies.get(keyOf(v)) ?? tf.zerosLike(v);
      /** The step to which `scales` belong. They stay put while its release is observed. */
      let scaledAt = -1;

      function settle({ index, variables }: Step): void {
        if (scaledAt === index) return;
        tf.tidy(() => {
          const fresh =
            index < warmupSteps
              ? variables.map((variable) => tf.onesLike(variable))
              : scalesFrom(variables.map(energyOf), totalSize(variables));
          variables.forEach((variable, i) => scales.set(keyOf(variable), fresh[i]));
        });
        scaledAt = index;
      }
      const scaleOf = (variable: tf.Variable, step: Step): tf.Tensor => {
        settle(step);
        return scales.get(keyOf(variable))!;
      };

      const map: GradientMap = {
        bytesPerRow: box === undefined ? 0 : 4 * 4 * totalSize(context.objective.variables),
        shapes: ({ name, shape }) => ({ [name]: shape }),
        uses(variable, uses, step) {
          const { name, shape } = variable;
          if (step.index < warmupSteps) return { [name]: uses };
          const scaled = scaleUses(uses, tf.div(1, scaleOf(variable, step)));
          if (box === undefined) return { [name]: scaled };
          const edge = (box * step.clipFactor) / Math.sqrt(totalSize(step.variables));
          return { [name]: transformUses(scaled, shape, (g) => tf.clipByValue(g, -edge, edge)) };
        },
      };
      return {
        notes: ['Gradients were clipped in coordinates scaled by earlier noisy gradients.'],
        gradients: {
          ...createGradients(context, { map }),
          reconstruct: (mean, step) =>
            Object.fromEntries(
              step.variables.map((v) => [v.name, tf.mul(mean[v.name], scaleOf(v, step))]),
            ),
        },
        postprocess: {
          beforeStep: settle,
          observe({ means: { gradient } }, step) {
            for (const variable of step.variables) {
              // Subtract the noise's variance. Otherwise a large scale would add noise, which would
              // enlarge the scale again.
              const signal = tf.sub(
                tf.square(gradient.tensors[variable.name]),
                gradient.deviation ** 2,
              );
              const fresh = tf.mul(signal, tf.square(scaleOf(variable, step)));
              const energy = tf.add(tf.mul(energyOf(variable), decay), tf.mul(fresh, 1 - decay));
              energies.set(keyOf(variable), energy);
            }
          },
        },
        save: () => energies.save(),
        restore(state) {
          energies.restore(state);
          scaledAt = -1;
        },
        dispose() {
          energies.dispose();
          scales.dispose();
        },
      };
    },
  };
}
