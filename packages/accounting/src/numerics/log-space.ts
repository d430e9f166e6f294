/** ln(e^a + e^b). */
export function logAdd(a: number, b: number): number {
  const larger = Math.max(a, b);
  return Number.isFinite(larger) ? larger + Math.log1p(Math.exp(-Math.abs(a - b))) : larger;
}

/** ln(e^x − 1), for x ≥ 0. */
export function logExpm1(x: number): number {
  return x + Math.log(-Math.expm1(-x));
}
