const LOG_ROOT_TWO_PI = 0.5 * Math.log(2 * Math.PI);
const SERIES_FROM = 16;

/** ln Γ(x) − [(x − ½)·ln x − x + ½·ln 2π]. */
export function stirlingRemainder(x: number): number {
  if (x < SERIES_FROM) return logGamma(x) - ((x - 0.5) * Math.log(x) - x + LOG_ROOT_TWO_PI);
  const y = 1 / (x * x);
  return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y * (1 / 1680 - y / 1188)))) / x;
}

/** ln Γ(x), for x > 0. */
export function logGamma(x: number): number {
  if (!(x > 0)) throw new RangeError(`logGamma needs a positive argument, not ${x}.`);
  if (x === Infinity) return x;
  let product = 1;
  for (; x < SERIES_FROM; x++) product *= x;
  return (x - 0.5) * Math.log(x) - x + LOG_ROOT_TWO_PI + stirlingRemainder(x) - Math.log(product);
}
