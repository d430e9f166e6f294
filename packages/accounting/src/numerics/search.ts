/**
 * Finds where a test that fails below some point, and passes above it, changes. It narrows
 * [failing, passing] to a relative width of 1e-12, and returns both ends.
 */
export function bisect(
  passes: (x: number) => boolean,
  failing: number,
  passing: number,
): { failing: number; passing: number } {
  for (let round = 0; round < 200 && passing - failing > 1e-12 * passing; round++) {
    const middle = 0.5 * (failing + passing);
    if (passes(middle)) passing = middle;
    else failing = middle;
  }
  return { failing, passing };
}

/** Inverts a falling curve δ(ε). The result has been seen to meet `delta`, or is `Infinity`. */
export function epsilonOfCurve(
  curve: (epsilon: number) => number,
  delta: number,
  limit: number,
): number {
  const passes = (epsilon: number): boolean => curve(epsilon) <= delta;
  if (passes(0)) return 0;
  let [low, high] = [0, 1];
  for (; !passes(high); [low, high] = [high, 2 * high]) if (high > limit) return Infinity;
  return bisect(passes, low, high).passing;
}

/** The x in [low, high] that minimises a function with one valley, to 0.5% (golden section). */
export function minimiseOverScale(f: (x: number) => number, low: number, high: number): number {
  const ratio = (Math.sqrt(5) - 1) / 2;
  let [a, b] = [Math.log(low), Math.log(high)];
  let [left, right] = [b - ratio * (b - a), a + ratio * (b - a)];
  let [atLeft, atRight] = [f(Math.exp(left)), f(Math.exp(right))];
  while (b - a > 0.01) {
    if (atRight < atLeft) {
      [a, left, atLeft] = [left, right, atRight];
      right = a + ratio * (b - a);
      atRight = f(Math.exp(right));
    } else {
      [b, right, atRight] = [right, left, atLeft];
      left = b - ratio * (b - a);
      atLeft = f(Math.exp(left));
    }
  }
  return Math.exp(atRight < atLeft ? right : left);
}
