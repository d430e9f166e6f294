import { checkNumber } from '@privgrad/core';

/** How a tree's noisy nodes are turned into prefix sums. */
export type TreeDecoder = 'plain' | 'online';

/** A strategy whose entries depend only on their distance from the diagonal. */
export type ToeplitzStrategy = { readonly steps: number } &
  /** C[i][j] = `coefficients[i − j]`. */
  (
    | { readonly family: 'toeplitz'; readonly coefficients: readonly number[] }
    /** C⁻¹[i][j] = `coefficients[i − j]`. */
    | { readonly family: 'inverse-toeplitz'; readonly coefficients: readonly number[] }
    /** C[i][i] = 1, and C[i][j] = Σ `omega[k]` × `theta[k]` ^ (i − j − 1) below the diagonal. */
    | {
        readonly family: 'blt';
        readonly theta: readonly number[];
        readonly omega: readonly number[];
      }
  );

/** A strategy given entry by entry. Each row ends on the diagonal and omits its leading zeros. */
export type MatrixStrategy = {
  readonly family: 'matrix';
  readonly steps: number;
  readonly rows: readonly (readonly number[])[];
};

/** A strategy with one 0/1 row for each node of a binary tree that is complete within the run. */
export type TreeStrategy = {
  readonly family: 'tree';
  readonly steps: number;
  readonly decoder: TreeDecoder;
};

/**
 * A strategy matrix C for a run of `steps` steps, as plain data. Step t receives row t of C⁻¹Z for
 * independent Gaussian Z, so the run releases CG + Z for its sums G.
 */
export type Strategy = ToeplitzStrategy | MatrixStrategy | TreeStrategy;

/** A strategy with the value of the objective that it was optimised for. */
export type OptimizedStrategy = Strategy & {
  /** The squared sensitivity times ‖A·C⁻¹‖², for the workload A. */
  readonly loss: number;
};

/** Narrows to the Toeplitz families. */
export function isToeplitz(strategy: Strategy): strategy is ToeplitzStrategy {
  return strategy.family !== 'matrix' && strategy.family !== 'tree';
}

/** Checks a number of steps. */
export function checkSteps(steps: unknown): number {
  return checkNumber('steps', steps, { whole: true, atLeast: 1, atMost: 10_000_000 });
}

function checkList(name: string, values: unknown): number[] {
  const list = ArrayBuffer.isView(values) ? Array.from(values as Float64Array) : values;
  if (!Array.isArray(list) || list.length === 0) {
    throw new TypeError(`${name} must be a list of at least one number.`);
  }
  return Array.from(list, (value, i) =>
    Number.isFinite(value) ? (value as number) : checkNumber(`${name}[${i}]`, value),
  );
}

function singular(where: string): RangeError {
  return new RangeError(
    `The strategy is singular: ${where} is 0, so its noise is undefined. ` +
      'Give it a diagonal without zeros.',
  );
}

function checkRows(given: unknown, steps: number): number[][] {
  if (!Array.isArray(given) || given.length !== steps) {
    throw new TypeError(`A matrix strategy for ${steps} steps needs ${steps} rows.`);
  }
  return Array.from(given, (values, t) => {
    const row = checkList(`rows[${t}]`, values);
    if (row.length > t + 1) {
      throw new RangeError(`Row ${t} of the strategy has more than ${t + 1} entries.`);
    }
    if (row.at(-1) === 0) throw singular(`diagonal entry ${t}`);
    return row.slice(row.findIndex((value) => value !== 0));
  });
}

function checkBlt(given: { theta: unknown; omega: unknown }): { theta: number[]; omega: number[] } {
  const theta = checkList('theta', given.theta);
  const omega = checkList('omega', given.omega);
  if (theta.length !== omega.length) {
    throw new RangeError('theta and omega must have the same length: one entry for each buffer.');
  }
  theta.forEach((value, i) => checkNumber(`theta[${i}]`, value, { above: 0, below: 1 }));
  omega.forEach((value, i) => checkNumber(`omega[${i}]`, value, { above: 0 }));
  const total = omega.reduce((sum, value) => sum + value);
  checkNumber('The sum of omega', total, { atMost: 1, hint: 'Beyond 1 the noise can diverge.' });
  return { theta, omega };
}

/** A checked private copy with no other fields, which later changes to the original cannot reach. */
export function checkStrategy(given: Strategy): Strategy {
  if (typeof given !== 'object' || given === null || !('family' in given)) {
    throw new TypeError('Expected a strategy, as made by optimalBltStrategy or parseStrategy.');
  }
  const steps = checkSteps(given.steps);
  switch (given.family) {
    case 'toeplitz':
    case 'inverse-toeplitz': {
      const all = checkList('coefficients', given.coefficients).slice(0, steps);
      if (all[0] === 0) throw singular('coefficients[0]');
      const coefficients = all.slice(0, all.findLastIndex((value) => value !== 0) + 1);
      return { family: given.family, steps, coefficients };
    }
    case 'blt':
      return { family: 'blt', steps, ...checkBlt(given) };
    case 'matrix':
      return { family: 'matrix', steps, rows: checkRows(given.rows, steps) };
    case 'tree':
      if (given.decoder !== 'plain' && given.decoder !== 'online') {
        throw new RangeError(`decoder must be plain, online or full, not ${given.decoder}.`);
      }
      return { family: 'tree', steps, decoder: given.decoder };
    default:
      throw new RangeError(
        `There is no strategy family "${(given as Strategy).family}". ` +
          'The families are toeplitz, inverse-toeplitz, blt, matrix and tree.',
      );
  }
}

/** A p such that two columns of C that are p or more steps apart share no row. */
export function bandsOf(strategy: Strategy): number {
  switch (strategy.family) {
    case 'toeplitz':
      return strategy.coefficients.length;
    case 'inverse-toeplitz':
      return strategy.coefficients.length === 1 ? 1 : strategy.steps;
    case 'matrix':
      return strategy.rows.reduce((most, row) => Math.max(most, row.length), 1);
    default:
      return strategy.steps;
  }
}

/** Whether the noise is the same independent Gaussian at every step. */
export function isIndependent(strategy: Strategy): boolean {
  return isToeplitz(strategy) && bandsOf(strategy) === 1;
}

/** The strategy's name in a sentence. */
export function describeStrategy(strategy: Strategy): string {
  if (isIndependent(strategy)) return 'independent noise';
  switch (strategy.family) {
    case 'toeplitz':
      return `a Toeplitz strategy with ${bandsOf(strategy)} bands`;
    case 'inverse-toeplitz':
      return `a Toeplitz strategy whose inverse has ${strategy.coefficients.length} bands`;
    case 'blt':
      return `a buffered linear Toeplitz (BLT) strategy with ${strategy.theta.length} buffers`;
    case 'matrix':
      return `a strategy matrix with ${bandsOf(strategy)} bands`;
    case 'tree':
      return `tree aggregation with the ${strategy.decoder} decoder`;
  }
}
