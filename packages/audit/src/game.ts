// The membership game behind both kinds of audit. A fair coin includes or excludes each canary, an
// attack scores the canaries, and the scores become guesses of the coins.
import { type SecureRandom, checkNumber, createRandom } from '@privgrad/core';
import { type GuessCounts, refutedEpsilon } from './bound';

/**
 * What an audit shows. It is evidence against a claim, never a guarantee: calibrate nothing to it.
 */
export interface EpsilonLowerBound extends GuessCounts {
  readonly kind: 'lower-bound';
  /** At `delta`, the true ε is at least this. It may be far larger. */
  readonly epsilonLowerBound: number;
  readonly delta: number;
  /** The bound is wrong in at most 1 − `confidence` of audits. */
  readonly confidence: number;
  /** What a perfect attack would have shown. No claim above this can be refuted. */
  readonly largestPossible: number;
}

/** The options that every audit takes. */
export interface GameOptions {
  /** How many canaries there are. About half of them are trained on. */
  readonly canaries?: number;
  /** 0.95 unless set. */
  readonly confidence?: number;
  /** Makes the choice of canaries repeatable. */
  readonly seed?: number | string;
}

/** One play of the guessing game. */
export interface Game {
  /**
   * Whether each canary is included. Scores may depend on this only through the mechanism's output.
   */
  readonly included: readonly boolean[];
  /** Randomness for the attack, which is independent of `included`. */
  readonly random: SecureRandom;
  /** Guesses "in" for the highest scores and "out" for the lowest. */
  judge(scores: ArrayLike<number>, delta: number): EpsilonLowerBound;
}

/** Fewer guesses than this refute nothing. */
const FEWEST_GUESSES = 8;
/**
 * The largest share of canaries that is guessed "in". It is a little under half, since the coins
 * seldom split evenly and some included canaries are never sampled.
 */
const MOST_GUESSED_IN = 0.44;

/**
 * The guessing strategies: on how many of the highest and lowest scores to guess. Fixed before the
 * run.
 */
function guessingStrategies(canaries: number): [high: number, low: number][] {
  const strategies: [number, number][] = [];
  for (let count = Math.floor(MOST_GUESSED_IN * canaries); count >= FEWEST_GUESSES; count >>= 1) {
    // Under sampling, a low score says little: the canary may just not have been drawn.
    strategies.push([count, 0], [count, count]);
  }
  return strategies;
}

/**
 * Tosses the coins. The strategies share the allowed error equally (a Bonferroni correction), so
 * the best of their bounds may be reported.
 */
export function startGame(options: GameOptions & { readonly canaries: number }): Game {
  const { canaries, confidence = 0.95, seed } = options;
  checkNumber('canaries', canaries, { whole: true, atLeast: 20 });
  checkNumber('confidence', confidence, { atLeast: 0.5, below: 1, hint: 'The usual one is 0.95.' });
  const random = createRandom(seed).fork('audit');
  const coins = random.fork('coins');
  const included = Object.freeze(Array.from({ length: canaries }, () => coins.integer(2) === 1));
  const strategies = guessingStrategies(canaries);
  const level = (1 - confidence) / strategies.length;
  return {
    included,
    random: random.fork('attack'),
    judge(scores, delta) {
      if (scores?.length !== canaries || !Array.from(scores).every(isScore)) {
        throw new TypeError(`Give one score for each of the ${canaries} canaries, and no NaN.`);
      }
      // Ties keep the canaries' order, which says nothing about their coins.
      const ranked = included.map((_, i) => i).sort((a, b) => scores[b] - scores[a] || a - b);
      const bounds = strategies.map(([high, low]) => {
        const hits = ranked.slice(0, high).filter((i) => included[i]);
        const rejections = ranked.slice(canaries - low).filter((i) => !included[i]);
        const counts = { canaries, guesses: high + low, correct: hits.length + rejections.length };
        return { epsilonLowerBound: refutedEpsilon(counts, delta, level), ...counts };
      });
      const best = bounds.reduce((a, b) => (b.epsilonLowerBound > a.epsilonLowerBound ? b : a));
      const most = 2 * strategies[0][0];
      const perfect = { canaries, guesses: most, correct: most };
      const largestPossible = refutedEpsilon(perfect, delta, level);
      return { kind: 'lower-bound', ...best, delta, confidence, largestPossible };
    },
  };
}

function isScore(value: unknown): boolean {
  return typeof value === 'number' && !Number.isNaN(value);
}
