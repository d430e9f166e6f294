// Wraps a pipeline's plugins so that some units of the data act as canaries.
import {
  type Chunk,
  type Clip,
  type Measure,
  type Plugin,
  type RawSums,
  type Sampler,
  type Stages,
  type Step,
  type SumSpec,
  hasCode,
  raw,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type CanaryDirections, sizeOf } from './directions';
import { takeUnits, unitsOf } from './split';

/** The canaries of one run. */
export interface CanarySet {
  readonly included: readonly boolean[];
  readonly directions: CanaryDirections;
  /** What a canary's loss is multiplied by, before clipping. */
  readonly weight: number;
  /** The canary to which a row of the data belongs, if any. */
  canaryOf(row: number): number | undefined;
}

/** The plugins with canaries planted, and what their clip declares for the gradient. */
interface Planted {
  readonly plugins: readonly Plugin[];
  gradientSpec(step: Step): SumSpec;
}

/** `base` with some members replaced. Its other members keep their `this`. */
function extend<T extends object>(base: T, changes: Partial<T>): T {
  return new Proxy({} as T, {
    get(_, key) {
      if (key in changes) return changes[key as keyof T];
      const value: unknown = base[key as keyof T];
      return typeof value === 'function' ? value.bind(base) : value;
    },
  });
}

function zerosOf(specs: readonly SumSpec[]): RawSums {
  const zeros = ({ shapes }: SumSpec): RawSums[string] =>
    Object.fromEntries(
      Object.entries(shapes).map(([name, shape]) => [name, raw(tf.zeros([...shape]))]),
    );
  return Object.fromEntries(specs.map((spec) => [spec.name, zeros(spec)]));
}

/** The L2 norm of what the clip stage lets one unit add to the gradient sum. */
function clippedNorm(clip: Clip, unit: () => Chunk, step: Step): number {
  return tf.tidy(() => {
    let squares = 0;
    for (const tensor of Object.values(clip.clip(unit(), step).sums.gradient)) {
      const values = tensor.dataSync();
      for (let i = 0; i < values.length; i++) squares += values[i] * values[i];
    }
    return Math.sqrt(squares);
  });
}

/**
 * Makes some units of the data canaries. The pipeline's own sampler draws them and its own clip
 * bounds them. A canary's clipped gradient keeps its norm, and is rotated to the canary's
 * direction.
 *
 * Guarantee: an excluded canary adds zero to every sum, and an included one adds no more than the
 * clip let it, to the gradient sum alone. The noise is set for that norm in ANY direction, so a
 * sound pipeline keeps its ε for each canary's inclusion: zeroing one unit's contribution is a
 * change that add-remove, zero-out and replace-one adjacency all cover.
 */
export function plantCanaries(
  plugins: readonly Plugin[],
  choose: (sampler: Sampler, rows: number) => CanarySet,
): Planted {
  let canarySet: CanarySet;
  let original: Clip;
  /** The index in the data of each row of the current chunk. */
  let rows: readonly number[] = [];
  /** The current chunk without its canaries, or `undefined` if that leaves only padding. */
  let ordinary: Chunk | undefined;
  const gradientSpec = (step: Step): SumSpec =>
    original.sums(step).find(({ name }) => name === 'gradient')!;

  /** Notes which rows of the data each chunk holds. */
  const trackRows = (sampler: Sampler): Sampler =>
    extend(sampler, {
      draw(step, random) {
        const batch = sampler.draw(step, random);
        return extend(batch, {
          prepare(examples, from) {
            rows = batch.rows.slice(from, from + examples.inputs[0].shape[0]);
            return batch.prepare?.(examples, from) ?? examples;
          },
        });
      },
    });

  const clip: Clip['clip'] = (chunk, step) => {
    const canaries = unitsOf(chunk).map(([first]) =>
      first < rows.length ? canarySet.canaryOf(rows[first]) : undefined,
    );
    const others = canaries.flatMap((canary, unit) => (canary === undefined ? [unit] : []));
    ordinary = others.some((unit) => chunk.weights?.[unit] !== 0)
      ? takeUnits(chunk, others)
      : undefined;
    const result = ordinary
      ? original.clip(ordinary, step)
      : { sums: zerosOf(original.sums(step)) };
    const { shapes } = gradientSpec(step);
    const [coordinates, signs] = [
      canarySet.directions.coordinates(shapes),
      canarySet.directions.signs(step.index),
    ];
    const added = new Map<string, Float32Array>();
    canaries.forEach((canary, unit) => {
      if (canary === undefined || !canarySet.included[canary]) return;
      const { tensor, index } = coordinates[canary];
      if (!added.has(tensor)) added.set(tensor, new Float32Array(sizeOf(shapes[tensor])));
      const norm = clippedNorm(original, () => takeUnits(chunk, [unit], canarySet.weight), step);
      added.get(tensor)![index] += signs[canary] * norm;
    });
    const gradient = { ...result.sums.gradient };
    for (const [name, values] of added) {
      gradient[name] = raw(tf.add(gradient[name], tf.tensor(values, [...shapes[name]])));
    }
    return { ...result, sums: { ...result.sums, gradient } };
  };

  /** Keeps the canaries out of a measure's sums. */
  const withoutCanaries = (measure: Measure): Measure =>
    extend(measure, {
      measure: (_chunk, observations, step) =>
        ordinary ? measure.measure(ordinary, observations, step) : zerosOf(measure.sums(step)),
    });

  /** Tells the plugin that rows will have sample weights, and explains if it refuses them. */
  const setUp = (
    plugin: Plugin,
    ...[context]: Parameters<NonNullable<Plugin['setup']>>
  ): Stages => {
    const weighted = canarySet.weight !== 1 && !context.weighsSamples;
    try {
      return plugin.setup!(weighted ? { ...context, weighsSamples: true } : context);
    } catch (error) {
      if (!weighted) throw error;
      // A plugin may give no code. If the weights are not the cause, it throws without them too.
      if (!hasCode(error, 'PRIVGRAD_SAMPLE_WEIGHTS')) plugin.setup!(context)?.dispose?.();
      const advice = `Canaries have sample weights, which ${plugin.name} refuses. Pass canaryWeight: 1.`;
      throw new Error(advice, { cause: error });
    }
  };

  const wrap = (plugin: Plugin): Plugin => ({
    ...plugin,
    ...(plugin.sampler && {
      sampler(context) {
        const sampler = plugin.sampler!(context);
        canarySet = choose(sampler, context.dataSize);
        return trackRows(sampler);
      },
    }),
    ...(plugin.setup && {
      setup(context) {
        const stages = setUp(plugin, context);
        if (stages.clip) original = stages.clip;
        return extend(stages, {
          clip: stages.clip && extend(stages.clip, { clip }),
          measure: stages.measure && withoutCanaries(stages.measure),
        });
      },
    }),
  });
  return { plugins: plugins.map(wrap), gradientSpec };
}
