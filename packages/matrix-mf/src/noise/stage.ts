import type { Noise, NoiseLaw, Stages } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { sensitivityOf } from '../strategy/sensitivity';
import { isIndependent, type Strategy } from '../strategy/strategy';
import { bufferedSource, regeneratingSource } from './source';

/** The noise of one run: C⁻¹Z, for C scaled so that its longest column has norm 1. */
export type NoisePlan = {
  readonly strategy: Strategy;
  /** Whether the strategy starts again, with fresh noise, each time that it ends. */
  readonly restarts: boolean;
};

/** The stages that make and keep the noise. */
type NoiseStages = Required<Pick<Stages, 'noise' | 'save' | 'restore' | 'dispose'>>;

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
  // Outside this range the noise could underflow in float32, and the sums would be released without it.
  if (!(columnNorm > 1e-9 && columnNorm < 1e9)) {
    throw new RangeError(
      `The strategy's longest column has norm ${columnNorm}, which float32 noise cannot carry. ` +
        'Rescale it to about 1; if its inverse was given, check that C does not diverge.',
    );
  }
  const source =
    regenerate && strategy.family === 'matrix'
      ? regeneratingSource(strategy)
      : bufferedSource(strategy);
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
    const targets = new Map(
      parts.map(({ key, sum, deviation }) => [
        `${key} [${sum.shape}]`,
        { sum, deviation: deviation * columnNorm, scale },
      ]),
    );
    if (targets.size < parts.length) {
      throw new Error('Two tensors of one step have the same key, and would share their noise.');
    }
    dropSaved();
    next++;
    return source.add(index % strategy.steps, targets, random);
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
