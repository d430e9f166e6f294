import { type Attack, candidatesIn, fitAttack } from './attack';
import type { View } from './directions';
import { type Participation, countsOf } from './participation';
import { best, mean, range, upperBound } from './statistics';

/** An analysis's promise: no event has a chance above e^ε times its chance on a neighbour, plus δ. */
export interface Claim {
  readonly epsilon: number;
  readonly delta: number;
}

/** A run to simulate, and what is claimed of it. */
export interface Game {
  readonly claims: readonly Claim[];
  /** Whether the neighbour has the opposite gradient. Otherwise it has none. */
  readonly replaces: boolean;
  /** Whether the shifts differ from run to run. */
  readonly randomShifts: boolean;
  /** Runs that are not used again, for each set of directions. */
  readonly pilots: readonly (readonly View[])[];
  /** A fresh run, for each set of directions. */
  next(): Promise<readonly View[]>;
  draw(run: number): Participation;
  /** The chance, at most, of refuting true claims. */
  readonly failure: number;
}

/** Evidence against a claim. */
interface Refutation {
  readonly claim: Claim;
  /** A lower confidence bound on the real δ at the claim's ε. */
  readonly delta: number;
  readonly row: number;
  /** The index of the set of directions. */
  readonly directions: number;
}

const PILOT_DRAWS = 128;
/**
 * The rounds of a sequential test, by their total number of runs. An attack goes on to the next
 * round only if it exceeds a claim by `doubt` standard errors, so a true analysis passes quickly.
 */
const ROUNDS = [
  { total: 8, doubt: 1.5 },
  { total: 16, doubt: 2 },
  { total: 32, doubt: 2.5 },
  { total: 64, doubt: 3 },
  { total: 128, doubt: 4 },
  { total: 256, doubt: 5.5 },
  { total: 512, doubt: Infinity },
];
/** An attack says "present" above each of these scores, in a test of its own. */
const THRESHOLDS = [-6, -3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 6];
/** How many standard errors, from the spread between whole runs, a refutation also needs. */
const BETWEEN_RUNS = 6;

/** One event, such as a score above a threshold: for each run, how often it came on each data set. */
interface Event {
  readonly likely: number[];
  readonly unlikely: number[];
}

interface Contender {
  readonly index: number;
  readonly attack: Attack;
  /** For each score and threshold: passing it, and then not passing it. */
  readonly events: readonly Event[];
  trials: number;
}

/** Plays one run along each of its directions, with and without the unit. */
function play(game: Game, contender: Contender, { noise, shift }: View): void {
  const { row, signs, scores } = contender.attack;
  const worlds = noise.map((values) => {
    const counts = countsOf(game.draw(PILOT_DRAWS + contender.trials++), row);
    const moved = (by: number): number[] =>
      values.map((value, step) => value + by * counts[step] * signs[step] * shift[step]);
    return [moved(1), moved(game.replaces ? -1 : 0)];
  });
  scores.forEach((score, s) => {
    const judge = (releases: number[]): number =>
      score(releases) - (game.replaces ? score(releases.map((value) => -value)) : 0);
    const [present, absent] = [0, 1].map((world) => worlds.map((pair) => judge(pair[world])));
    THRESHOLDS.forEach((threshold, k) => {
      const [p, q] = [present, absent].map(
        (values) => values.filter((value) => value > threshold).length / values.length,
      );
      const [above, below] = contender.events.slice(2 * (s * THRESHOLDS.length + k));
      above.likely.push(p);
      above.unlikely.push(q);
      below.likely.push(1 - q);
      below.unlikely.push(1 - p);
    });
  });
}

/** By how many standard errors an event passes a claim, and the least δ that it proves. */
function weigh(
  { likely, unlikely }: Event,
  claim: Claim,
  [pTrials, qTrials]: readonly number[],
  failure: number,
): { doubt: number; proved: number } {
  const [p, q, odds] = [mean(likely), mean(unlikely), Math.exp(claim.epsilon)];
  const excess = p - odds * q - claim.delta;
  if (!(excess > 0)) return { doubt: 0, proved: 0 };
  const gaps = likely.map((value, run) => value - odds * unlikely[run] - claim.delta - excess);
  const betweenRuns = Math.sqrt(mean(gaps.map((gap) => gap * gap)) / (gaps.length - 1));
  // One more hit is counted, so that an event that has not come yet is not taken for impossible.
  const binomial = Math.sqrt(
    (p * (1 - p)) / pTrials + (odds ** 2 * (q * (1 - q) + 1 / qTrials)) / qTrials,
  );
  const proved =
    excess > BETWEEN_RUNS * betweenRuns
      ? 1 - upperBound(1 - p, pTrials, failure) - odds * upperBound(q, qTrials, failure)
      : 0;
  return { doubt: excess / Math.max(binomial, betweenRuns), proved };
}

/**
 * Attacks simulated runs, and gives evidence if they are less private than is claimed.
 *
 * Guarantee: attacks are fitted and tested on separate runs, and `failure` is divided among all the
 * confidence bounds of all rounds. So true claims are refuted with at most that chance, provided
 * that the noise is independent between the directions of a run. Noise that is not, such as noise
 * with one random radius, rests on the test between whole runs, which is approximate.
 */
export async function refute(game: Game): Promise<Refutation | undefined> {
  const draws = range(PILOT_DRAWS).map((run) => game.draw(run));
  const candidates = candidatesIn(draws);
  let contenders = game.pilots.map((pilot, index): Contender => {
    const attack = fitAttack(pilot, draws, candidates);
    const events = range(2 * attack.scores.length * THRESHOLDS.length);
    return { index, attack, events: events.map(() => ({ likely: [], unlikely: [] })), trials: 0 };
  });
  const tests = contenders.flatMap(({ events }) => events).length;
  const failure = game.failure / (2 * tests * ROUNDS.length);
  let runs = 0;
  for (const { total, doubt } of ROUNDS) {
    for (; runs < total && contenders.length > 0; runs++) {
      const views = await game.next();
      for (const contender of contenders) play(game, contender, views[contender.index]);
    }
    const results = contenders.flatMap((contender) => {
      // The directions of one run share its random shifts, so together they count as one trial.
      const present = game.randomShifts ? runs : contender.trials;
      const absent = game.replaces ? present : contender.trials;
      return contender.events.flatMap((event, k) => {
        const trials = k % 2 === 0 ? [present, absent] : [absent, present];
        return game.claims.map((claim) => ({
          contender,
          claim,
          ...weigh(event, claim, trials, failure),
        }));
      });
    });
    const worst = best(results, ({ proved, claim }) => proved - claim.delta);
    if (worst && worst.proved > worst.claim.delta) {
      const { claim, proved, contender } = worst;
      return { claim, delta: proved, row: contender.attack.row, directions: contender.index };
    }
    contenders = contenders.filter((contender) =>
      results.some((result) => result.contender === contender && result.doubt > doubt),
    );
  }
  return undefined;
}
