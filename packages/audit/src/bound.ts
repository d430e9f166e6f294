// From the number of correct guesses to a lower bound on ε.
/**
 * The outcome of guessing which canaries were included. A fair coin of its own decided for each.
 */
export interface GuessCounts {
  readonly canaries: number;
  readonly guesses: number;
  readonly correct: number;
}

/**
 * An upper bound on the chance of so many correct guesses against any (ε, δ)-private mechanism:
 * Corollary 5.4 of Steinke, Nasr and Jagielski, "Privacy Auditing with One (1) Training Run". With
 * W ~ Binomial(guesses, e^ε / (1 + e^ε)), it is
 * P[W ≥ correct] + 2·canaries·δ·max over i of P[correct − i ≤ W < correct] / i.
 */
export function chanceOf(
  { canaries, guesses, correct }: GuessCounts,
  epsilon: number,
  delta: number,
): number {
  const logRight = -Math.log1p(Math.exp(-epsilon));
  let logMass = guesses * logRight;
  let [tail, below, steepest] = [0, 0, 0];
  for (let wins = guesses; wins >= 0; wins--) {
    if (wins >= correct) tail += Math.exp(logMass);
    else {
      below += Math.exp(logMass);
      steepest = Math.max(steepest, below / (correct - wins));
    }
    logMass += Math.log(wins / (guesses - wins + 1)) - epsilon;
  }
  return Math.min(1, tail + 2 * canaries * delta * steepest);
}

/** No number of canaries that fits in memory can refute more. */
const LARGEST_EPSILON = 32;

/**
 * An ε that the counts refute at this significance level, or 0. A mechanism that is private at a
 * smaller ε is private at this one too, so the result exceeds the true ε with a chance of at most
 * `level`.
 */
export function refutedEpsilon(counts: GuessCounts, delta: number, level: number): number {
  let [refuted, possible] = [0, LARGEST_EPSILON];
  while (possible - refuted > 1e-6) {
    const middle = (refuted + possible) / 2;
    if (chanceOf(counts, middle, delta) < level) refuted = middle;
    else possible = middle;
  }
  return refuted;
}
