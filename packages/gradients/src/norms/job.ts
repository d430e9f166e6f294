import type { Named, Shape, Weighing } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import type { Forward, Pass } from '../autodiff/forward';
import type { PassContext } from '../autodiff/pass-context';
import { type Tape, variablesOutsideBlocks, withTape } from '../autodiff/tape';
import type { GradientFactor } from '../autodiff/factors';
import { reshape } from '../ops/reshape';
import { type Rows, readAll } from './units';

/** What is to be weighed, whatever the rows. */
export interface Job extends Weighing {
  readonly forward: Forward;
  readonly variables: readonly tf.Variable[];
  readonly shapes: Named<Shape>;
  /** From a variable's uses to those of the tensors in `shapes`. */
  map(variable: tf.Variable, uses: readonly GradientFactor[]): Named<readonly GradientFactor[]>;
}

/** The result of a job, filled in unit by unit. */
export class Totals {
  readonly norms: Float64Array[];
  private readonly partial: Map<string, tf.Tensor>[];
  private readonly groupOf: Map<string, number>;

  constructor(
    private readonly job: Job,
    units: number,
  ) {
    this.norms = job.groups.map(() => new Float64Array(units).fill(NaN));
    this.partial = job.rules.map(() => new Map());
    this.groupOf = new Map(job.groups.flatMap((names, i) => names.map((name) => [name, i])));
  }

  group(name: string): number {
    return this.groupOf.get(name)!;
  }

  /** Adds one term for each rule. The terms are made in a scope of their own. */
  add(name: string, terms: () => tf.Tensor[]): void {
    tf.tidy(() =>
      terms().map((term, rule) => {
        const earlier = this.partial[rule].get(name);
        const shaped = reshape(term, [...this.job.shapes[name]]);
        const total = earlier ? tf.add(earlier, shaped) : shaped;
        earlier?.dispose();
        this.partial[rule].set(name, total);
        return total;
      }),
    );
  }

  clear(): void {
    tf.dispose(this.tensors());
    for (const sums of this.partial) sums.clear();
    for (const norms of this.norms) norms.fill(NaN);
  }

  /** The tensors so far, which an inner scope must hand on. */
  tensors(): tf.Tensor[] {
    return this.partial.flatMap((sums) => [...sums.values()]);
  }

  sums(): Named<tf.Tensor>[] {
    const shapes = Object.entries(this.job.shapes);
    return this.partial.map((sums) =>
      Object.fromEntries(
        shapes.map(([name, shape]) => [name, sums.get(name) ?? tf.zeros([...shape])]),
      ),
    );
  }
}

/** A forward pass whose building blocks were recorded. */
export interface Recording extends Pass {
  readonly tape: Tape;
  /** The variables that were also used outside the blocks. */
  readonly strays: readonly tf.Variable[];
}

/** Records a forward pass and hands it to `use`. */
export function record<T>(
  { forward, variables }: Pick<Job, 'forward' | 'variables'>,
  data: Rows,
  use: (recording: Recording) => T,
): T {
  const ids: PassContext['lookupIds'] = [];
  try {
    return withTape(
      () => forward(data, { rules: 'all', recorded: new Set(variables), lookupIds: ids }),
      (tape, pass) => {
        readAll<Int32Array>(ids.map((entry) => entry.tensor)).forEach((values, i) => {
          ids[i].values = values;
        });
        return use({ ...pass, tape, strays: variablesOutsideBlocks(tape, pass.losses, variables) });
      },
    );
  } finally {
    for (const entry of ids) entry.tensor.dispose();
  }
}

/** The records would miss a part of these gradients, so they must not be used. */
export function refuseStrays({ strays }: Recording): void {
  if (strays.length > 0) throw new Error(`${strays[0].name} was used outside the building blocks.`);
}
