import type { ToeplitzStrategy } from './strategy';

/** Subnormal arithmetic is very slow, and a value this small changes no float64 result here. */
export function flush(value: number): number {
  return Math.abs(value) < 1e-150 ? 0 : value;
}

/** T⁻¹x for the lower-triangular Toeplitz T with these leading coefficients. */
export function deconvolve(coefficients: ArrayLike<number>, x: Float64Array): Float64Array {
  const y = new Float64Array(x.length);
  for (let t = 0; t < x.length; t++) {
    let value = x[t];
    const reach = Math.min(t, coefficients.length - 1);
    for (let j = 1; j <= reach; j++) value -= coefficients[j] * y[t - j];
    y[t] = flush(value / coefficients[0]);
  }
  return y;
}

/** Tx for the lower-triangular Toeplitz T with these leading coefficients. */
export function convolve(coefficients: ArrayLike<number>, x: Float64Array): Float64Array {
  return x.map((_, t) => {
    let value = 0;
    const reach = Math.min(t, coefficients.length - 1);
    for (let j = 0; j <= reach; j++) value += coefficients[j] * x[t - j];
    return value;
  });
}

/** C⁻¹x for a buffered linear Toeplitz C. */
export function solveBlt(
  theta: ArrayLike<number>,
  omega: ArrayLike<number>,
  x: Float64Array,
): Float64Array {
  const buffers = new Float64Array(theta.length);
  const y = new Float64Array(x.length);
  for (let t = 0; t < x.length; t++) {
    let value = x[t];
    for (let i = 0; i < buffers.length; i++) value -= omega[i] * buffers[i];
    for (let i = 0; i < buffers.length; i++) buffers[i] = flush(theta[i] * buffers[i] + value);
    y[t] = value;
  }
  return y;
}

/** The first column of a buffered linear Toeplitz matrix. */
export function bltColumn(
  theta: ArrayLike<number>,
  omega: ArrayLike<number>,
  steps: number,
): Float64Array {
  const column = new Float64Array(steps);
  column[0] = 1;
  for (let i = 0; i < theta.length; i++) {
    for (let t = 1, term = omega[i]; t < steps && term !== 0; t++) {
      column[t] += term;
      term = flush(term * theta[i]);
    }
  }
  return column;
}

/** C⁻¹x, over as many steps as x has. */
export function solveToeplitz(strategy: ToeplitzStrategy, x: Float64Array): Float64Array {
  if (strategy.family === 'blt') return solveBlt(strategy.theta, strategy.omega, x);
  const apply = strategy.family === 'toeplitz' ? deconvolve : convolve;
  return apply(strategy.coefficients, x);
}

/** The first column of C, down to row `steps` − 1. */
export function firstColumn(strategy: ToeplitzStrategy, steps = strategy.steps): Float64Array {
  if (strategy.family === 'blt') return bltColumn(strategy.theta, strategy.omega, steps);
  const column = new Float64Array(steps);
  if (strategy.family === 'toeplitz') {
    column.set(strategy.coefficients.slice(0, steps));
    return column;
  }
  column[0] = 1;
  return deconvolve(strategy.coefficients, column);
}

/** The sum of columns 0, `gap`, 2 × `gap`, … (at most `times` of them), given the first. */
export function sumOfColumns(column: Float64Array, gap: number, times = Infinity): Float64Array {
  const sum = column.slice();
  for (let t = gap; t < sum.length; t++) sum[t] += sum[t - gap];
  const span = gap * times;
  for (let t = sum.length - 1; t >= span; t--) sum[t] -= sum[t - span];
  return sum;
}

/** The inner product over the length of `a`; `b` may be longer. */
export function dot(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}
