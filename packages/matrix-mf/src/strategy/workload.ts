import { checkNumber } from '@privgrad/core';

/**
 * The running sums whose error counts: the iterates of SGD. By default they are prefix sums. The
 * optimizer still applies its own momentum and learning rate; these only describe it.
 */
export interface Workload {
  /** In [0, 1). The default is 0. */
  readonly momentum?: number;
  /** One positive rate for each step. Only their ratios affect the best strategy. */
  readonly learningRates?: readonly number[];
}

/** Checks a workload against the length of the run. */
export function checkWorkload({ momentum = 0, learningRates }: Workload, steps: number): Workload {
  checkNumber('momentum', momentum, { atLeast: 0, below: 1 });
  if (learningRates !== undefined) {
    if (learningRates.length !== steps) {
      throw new RangeError(`learningRates must list one rate for each of the ${steps} steps.`);
    }
    learningRates.forEach((rate, t) => checkNumber(`learningRates[${t}]`, rate, { above: 0 }));
  }
  return { momentum, learningRates };
}

/** Overwrites x with Ax. */
export function applyWorkload(workload: Workload, x: Float64Array): Float64Array {
  const { momentum = 0, learningRates } = workload;
  for (let t = 0, velocity = 0, position = 0; t < x.length; t++) {
    velocity = momentum * velocity + x[t];
    x[t] = position += learningRates ? learningRates[t] * velocity : velocity;
  }
  return x;
}

/** Overwrites x with Aᵀx. */
export function applyTransposed(workload: Workload, x: Float64Array): Float64Array {
  const { momentum = 0, learningRates } = workload;
  for (let t = x.length - 1, tail = 0, velocity = 0; t >= 0; t--) {
    tail += x[t];
    x[t] = velocity = momentum * velocity + (learningRates ? learningRates[t] * tail : tail);
  }
  return x;
}

/** Column j of A. */
export function workloadColumn(workload: Workload, steps: number, j = 0): Float64Array {
  const x = new Float64Array(steps);
  x[j] = 1;
  return applyWorkload(workload, x);
}
