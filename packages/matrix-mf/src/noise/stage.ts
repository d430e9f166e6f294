import type { Noise, NoiseLaw, Stages } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { sensitivityOf } from '../strategy/sensitivity';
import { isIndependent, type Strategy } from '../strategy/strategy';
import { filterOf } from './filter';
import { bufferedSource, regeneratingSource } from './source';

/** The noise of one run: C⁻¹Z, for C scaled so that its longest column has norm 1. */
export type NoisePlan = {
  readonly strategy: Strategy;
  /** Whether the strategy starts again, with fresh noise, each time that it ends. */
  readonly restarts: boolean;
};

/** The stages that make and keep the noise. */
export type NoiseStages = Required<Pick<Stages, 'noise' | 'save' | 'restore' | 'dispose'>>;

const STATE_VERSION = 1;

/** What the noise of a plan declares. */
export function lawOf({ strategy, restarts }: NoisePlan): NoiseLaw {
  return isIndependent(strategy)
    ? { kind: 'independent-gaussian' }
    : { kind: 'custom', name: 'correlated-gaussian', parameters: { strategy, restarts } };
}

/**
 * The noise stage for a run of `horizon` steps.
 *
 * Guarantee: each part's output is `deviation` × `scale` × (sum / `deviation` + row t of C⁻¹Z), with
 * its own Z. Buffers hold unscaled noise, so a `deviation` that changes by step rescales the whole
 * output, and the mechanism stays CG + Z on the sums in units of their deviations.
 */
export function noiseStages(plan: NoisePlan, horizon: number, regenerate = false): NoiseStages {
  const { strategy, restarts } = plan;
  const law = lawOf(plan);
  const columnNorm = sensitivityOf(strategy).value;
  const source =
    regenerate && strategy.family === 'matrix'
      ? regeneratingSource(strategy)
      : bufferedSource(filterOf(strategy));
  let next = 0;
  let ended = false;
  let saved: tf.Tensor[] = [];
  const dropSaved = (): void => tf.dispose(saved.splice(0));

  const perturb: Noise['perturb'] = (parts, scale, { index }, random) => {
    const limit = restarts ? horizon : Math.min(horizon, strategy.steps);
    if (index >= limit) {
      throw new RangeError(
        `The correlated noise was planned for ${limit} steps, and step ${index + 1} is past ` +
          'that horizon. Plan the longer run from the start, or begin a new run.',
      );
    }
    if (law.kind === 'independent-gaussian') {
      return parts.map(({ sum, deviation }) => random.addGaussian(sum, deviation, scale));
    }
    if (ended || index !== next) {
      throw new Error(
        `Correlated noise must be drawn once for each step, in order: step ${index + 1} was ` +
          `asked for ${ended ? 'after the run ended' : `in place of step ${next + 1}`}.`,
      );
    }
    const streams = parts.map(({ key, sum }) => ({
      name: `${key} [${sum.shape}]`,
      size: sum.size,
    }));
    if (new Set(streams.map(({ name }) => name)).size < streams.length) {
      throw new Error('Two tensors of one step have the same key, and would share their noise.');
    }
    dropSaved();
    next++;
    const rows = source.next(index % strategy.steps, streams, random);
    return parts.map(({ sum, deviation }, i) => {
      const noise = tf.mul(tf.tensor(rows[i], sum.shape), deviation * columnNorm);
      return tf.mul(tf.add(sum, noise), scale);
    });
  };

  return {
    noise: { law, perturb },
    save() {
      dropSaved();
      const state = source.save();
      saved = Object.values(state).filter((value) => value instanceof tf.Tensor) as tf.Tensor[];
      saved.forEach((tensor) => tf.keep(tensor));
      return { ...state, version: STATE_VERSION, law: JSON.stringify(law), regenerate, next };
    },
    restore(state) {
      if (state.version !== STATE_VERSION) {
        throw new Error(`The saved noise has version ${state.version}, not ${STATE_VERSION}.`);
      }
      if (state.law !== JSON.stringify(law) || state.regenerate !== regenerate) {
        throw new Error(
          'The saved noise belongs to another strategy or memoryLimit. Resume with the same settings.',
        );
      }
      source.restore(state);
      next = state.next as number;
    },
    dispose() {
      ended = true;
      dropSaved();
      source.clear();
    },
  };
}
