// The sampler of "The Discrete Gaussian for Differential Privacy" by Canonne, Kamath and Steinke.
// It uses whole numbers below 2⁵³ only, so no step rounds.
import type { SecureRandom } from '@privgrad/core';

type Integers = Pick<SecureRandom, 'integer'>;

/** True with probability exp(−numerator/denominator), for a ratio of at most 1. */
function expCoin(numerator: number, denominator: number, random: Integers): boolean {
  let k = 1;
  while (random.integer(denominator) < numerator && (k === 1 || random.integer(k) === 0)) k++;
  return k % 2 === 1;
}

function allOf(count: number, coin: () => boolean): boolean {
  for (let i = 0; i < count; i++) if (!coin()) return false;
  return true;
}

/** Mass ∝ exp(−|x|/scale). */
function discreteLaplace(scale: number, random: Integers): number {
  for (;;) {
    const draw = random.integer(2 * scale);
    const [negative, low] = [draw >= scale, draw % scale];
    if (!expCoin(low, scale, random)) continue;
    let size = low;
    while (expCoin(1, 1, random)) size += scale;
    if (!negative) return size;
    if (size > 0) return -size;
  }
}

/** An integer with mass exactly ∝ exp(−x²/2·scale²), for a whole scale of at most 2²⁶. */
export function discreteGaussian(scale: number, random: Integers): number {
  for (;;) {
    const proposal = discreteLaplace(scale, random);
    // It is kept with chance exp(−gap²/2·scale²), taken in three factors so that nothing overflows.
    const gap = Math.abs(Math.abs(proposal) - scale);
    const part = gap % scale;
    const whole = (gap - part) / scale;
    if (
      allOf(whole * whole, () => expCoin(1, 2, random)) &&
      allOf(whole, () => expCoin(part, scale, random)) &&
      expCoin(part * part, 2 * scale * scale, random)
    ) {
      return proposal;
    }
  }
}
