/**
 * The least positive x that a monotone test accepts, to a relative `tolerance`. The result always
 * passes the test, or is `Infinity`.
 */
export function leastAccepted(
  accepts: (x: number) => boolean,
  tolerance: number,
  guess = 1,
): number {
  let [low, high] = [guess / 2, guess];
  if (accepts(high)) {
    while (accepts(low)) {
      if (low < 1e-12) return low;
      [low, high] = [low / 2, low];
    }
  } else {
    do {
      if (high > 1e12) return Infinity;
      [low, high] = [high, 2 * high];
    } while (!accepts(high));
  }
  while (high - low > tolerance * high) {
    const middle = (low + high) / 2;
    if (accepts(middle)) high = middle;
    else low = middle;
  }
  return high;
}
