// What an engine is asked to compute for a chunk, and the accumulator that it fills in.
import type { Named, Shape, Weighing } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { GradientFactor } from '../autodiff/factors';
import type { Forward } from '../model/forward';
import { reshape } from '../ops/reshape';

/**
 * Everything about a request for norms and weighted sums, apart from the data. The tensors in
 * `shapes` fall into `groups`, and each unit has one norm for each group. Each of the `rules` turns
 * that norm into a clip factor, and gets its own sum of clip factor × gradient.
 */
export interface SumTask extends Weighing {
  readonly forward: Forward;
  readonly variables: readonly tf.Variable[];
  /** The tensors of a gradient: one for each variable, unless a `GradientMap` gives others. */
  readonly shapes: Named<Shape>;
  /** From the gradient factors of a variable to those of its tensors in `shapes`. */
  map(variable: tf.Variable, factors: readonly GradientFactor[]): Named<readonly GradientFactor[]>;
}

/** The norms and weighted sums of one chunk, as they are accumulated. */
export class SumAccumulator {
  /** By group, then by unit. A unit that adds nothing keeps NaN. */
  readonly norms: Float64Array[];
  /** By rule, then by the tensor's name. */
  private readonly partialSums: Map<string, tf.Tensor>[];
  private readonly groupByName: Map<string, number>;

  constructor(
    private readonly task: SumTask,
    units: number,
  ) {
    this.norms = task.groups.map(() => new Float64Array(units).fill(NaN));
    this.partialSums = task.rules.map(() => new Map());
    this.groupByName = new Map(task.groups.flatMap((names, i) => names.map((name) => [name, i])));
  }

  /** The index of the group that holds a tensor. */
  groupOf(name: string): number {
    return this.groupByName.get(name)!;
  }

  /** Adds to a tensor's sums. `terms` gives one term for each rule, and runs inside `tf.tidy`. */
  add(name: string, terms: () => tf.Tensor[]): void {
    tf.tidy(() =>
      terms().map((term, rule) => {
        const earlier = this.partialSums[rule].get(name);
        const shaped = reshape(term, [...this.task.shapes[name]]);
        const total = earlier ? tf.add(earlier, shaped) : shaped;
        earlier?.dispose();
        this.partialSums[rule].set(name, total);
        return total;
      }),
    );
  }

  /** Discards everything, so that the chunk can be started again. */
  clear(): void {
    tf.dispose(this.tensors());
    for (const sums of this.partialSums) sums.clear();
    for (const norms of this.norms) norms.fill(NaN);
  }

  /** The partial sums. A `tf.tidy` around {@link add} must return them, or they are disposed. */
  tensors(): tf.Tensor[] {
    return this.partialSums.flatMap((sums) => [...sums.values()]);
  }

  /** For each rule, the sum of every tensor. It is zero where nothing was added. */
  sums(): Named<tf.Tensor>[] {
    const shapes = Object.entries(this.task.shapes);
    return this.partialSums.map((sums) =>
      Object.fromEntries(
        shapes.map(([name, shape]) => [name, sums.get(name) ?? tf.zeros([...shape])]),
      ),
    );
  }
}
