/**
 * How a Rényi bound becomes (ε, δ). `classic` is the tail bound of the moments accountant; `tight`
 * is never larger.
 */
export type RenyiConversion = 'tight' | 'classic';

/**
 * ln of the largest value of (1 − e^−x)·e^(−λx). So δ(ε) ≤ e^this · E[e^(λ·(loss − ε))], where the
 * classic bound has 1 for the first factor.
 */
export function logHingeFactor(lambda: number): number {
  return lambda === 0 ? 0 : -lambda * Math.log1p(1 / lambda) - Math.log1p(lambda);
}

/** ε minus the divergence, at this order and δ. */
export function conversionCost(order: number, delta: number, conversion: RenyiConversion): number {
  const factor = conversion === 'tight' ? logHingeFactor(order - 1) : 0;
  return (factor - Math.log(delta)) / (order - 1);
}

/** An ε at `delta` for a mechanism whose Rényi divergence of `order` > 1 is at most `divergence`. */
export function renyiToEpsilon(
  bound: { readonly order: number; readonly divergence: number },
  delta: number,
  conversion: RenyiConversion = 'tight',
): number {
  const { order, divergence } = bound;
  if (!(order > 1 && order < Infinity && divergence >= 0 && delta > 0 && delta < 1)) {
    throw new RangeError(
      'renyiToEpsilon needs a finite order above 1, a divergence ≥ 0 and δ in (0, 1), not ' +
        `${order}, ${divergence} and ${delta}.`,
    );
  }
  return divergence === 0 ? 0 : Math.max(0, divergence + conversionCost(order, delta, conversion));
}

/** A δ at `epsilon` for the same bound. */
export function renyiToDelta(
  { order, divergence }: { readonly order: number; readonly divergence: number },
  epsilon: number,
  conversion: RenyiConversion,
): number {
  if (divergence === 0) return 0;
  if (divergence === Infinity) return 1;
  const factor = conversion === 'tight' ? logHingeFactor(order - 1) : 0;
  const delta = Math.exp(factor + (order - 1) * (divergence - epsilon));
  return Math.min(1, Math.max(delta, Number.MIN_VALUE));
}
