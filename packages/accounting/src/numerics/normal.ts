const LOG_ROOT_TWO_PI = 0.5 * Math.log(2 * Math.PI);
const TABLE_END = 12;
const NODES_PER_UNIT = 8;
const TERMS = 16;
let taylorTable: Float64Array | undefined;

function continuedFraction(x: number): number {
  let denominator = x;
  for (let k = 16; k >= 1; k--) denominator = x + k / denominator;
  return 1 / denominator;
}

function horner(table: Float64Array, node: number, offset: number): number {
  let sum = 0;
  for (let n = TERMS - 1; n >= 0; n--) sum = sum * offset + table[node * TERMS + n];
  return sum;
}

/** Taylor series from R′ = xR − 1, marched towards 0 because errors decay in that direction. */
function buildTable(): Float64Array {
  const last = TABLE_END * NODES_PER_UNIT;
  const table = new Float64Array((last + 1) * TERMS);
  let value = continuedFraction(TABLE_END);
  for (let node = last; node >= 0; node--) {
    const x = node / NODES_PER_UNIT;
    const at = node * TERMS;
    table[at] = value;
    table[at + 1] = x * value - 1;
    for (let n = 2; n < TERMS; n++) table[at + n] = (x * table[at + n - 1] + table[at + n - 2]) / n;
    value = horner(table, node, -1 / NODES_PER_UNIT);
  }
  return table;
}

/** R(x) = Φ(−x)/φ(x), for x ≥ 0. */
export function millsRatio(x: number): number {
  if (!(x < TABLE_END)) return continuedFraction(x);
  const node = (x * NODES_PER_UNIT + 0.5) | 0;
  return horner((taylorTable ??= buildTable()), node, x - node / NODES_PER_UNIT);
}

/** The standard normal density φ. */
export function normalDensity(x: number): number {
  return Math.exp(-0.5 * x * x - LOG_ROOT_TWO_PI);
}

/** Φ(x), with a relative error under 1e-12 down to where it underflows (x ≈ −38). */
export function normalCdf(x: number): number {
  const tail = normalDensity(x) * millsRatio(Math.abs(x));
  return x < 0 ? tail : 1 - tail;
}

/** ln Φ(x), with relative accuracy in both tails. */
export function normalLogCdf(x: number): number {
  if (x > 0) return Math.log1p(-normalCdf(-x));
  return -0.5 * x * x - LOG_ROOT_TWO_PI + Math.log(millsRatio(-x));
}

/** The x with Φ(x) = p. For an upper tail t, use `-normalQuantile(t)`, as 1 − t loses digits. */
export function normalQuantile(p: number): number {
  if (!(p >= 0 && p <= 1)) throw new RangeError(`A probability must be in [0, 1], not ${p}.`);
  if (p > 0.5) return -normalQuantile(1 - p);
  if (p === 0) return -Infinity;
  if (p === 0.5) return 0;
  // ln Φ is concave, so Newton's method climbs to the root from this start on its left.
  const target = Math.log(p);
  let x = -Math.sqrt(-2 * target);
  for (let round = 0; round < 50; round++) {
    const step = (target - normalLogCdf(x)) * millsRatio(-x);
    x = Math.min(0, x + step);
    if (step < 1e-15 * (1 - x)) break;
  }
  return x;
}
