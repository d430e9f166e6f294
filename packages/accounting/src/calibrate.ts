import type { Accountant } from './accountant';
import type { Mechanism } from './events';
import { pldAccountant } from './pld/accountant';
import { checkCount, checkDelta, checkPositive } from './validate';

const MIN_NOISE = 1e-3;
const MAX_NOISE = 1e9;
const NOISE_TOLERANCE = 1e-5;

/** A budget, and the accountant that judges it: `pldAccountant()` by default. */
export interface CalibrationTarget {
  readonly epsilon: number;
  readonly delta: number;
  readonly accountant?: Accountant;
}

/** A setting that was tried. `excess` is ln(ε/target), and `fits` is the exact comparison. */
interface Trial {
  readonly at: number;
  readonly excess: number;
  readonly fits: boolean;
}

function trials(
  { epsilon, delta, accountant = pldAccountant() }: CalibrationTarget,
  mechanism: (setting: number) => Mechanism,
): (setting: number) => Trial {
  checkPositive('epsilon', epsilon);
  checkDelta(delta);
  return (at) => {
    const spent = accountant.epsilon(mechanism(at), delta);
    return { at, excess: Math.log(spent / epsilon), fits: spent <= epsilon };
  };
}

/** Where the line through two trials meets the target. ε is close to a power of each setting. */
function secant(a: Trial, b: Trial): number {
  if (!Number.isFinite(a.excess - b.excess)) return NaN;
  return b.at * (a.at / b.at) ** (b.excess / (b.excess - a.excess));
}

/**
 * Closes a bracket until `inside` finds no setting left to try. Only a setting that was itself seen
 * to fit is returned, so safety does not rest on ε being monotone.
 */
function narrow(
  attempt: (setting: number) => Trial,
  [previous, latest]: [Trial, Trial],
  inside: (guess: number, low: number, high: number, round: number) => number | undefined,
): number {
  let [safe, unsafe] = latest.fits ? [latest, previous] : [previous, latest];
  for (let round = 1; ; round++) {
    const [low, high] = [Math.min(safe.at, unsafe.at), Math.max(safe.at, unsafe.at)];
    const guess = secant(previous, latest);
    const trusted = guess >= low && guess <= high && (round < 7 || round % 2 === 0);
    const next = inside(trusted ? guess : Math.sqrt(low * high), low, high, round);
    if (next === undefined) return safe.at;
    [previous, latest] = [latest, attempt(next)];
    if (latest.fits) safe = latest;
    else unsafe = latest;
  }
}

/**
 * The least noise multiplier, to 0.1% or better, that keeps a mechanism within the budget. The search runs
 * from 0.001 to 1e9.
 *
 * Guarantee: `accountant.epsilon(mechanism(result), delta) <= epsilon`, exactly.
 */
export function calibrateNoise(
  options: CalibrationTarget & { readonly mechanism: (noiseMultiplier: number) => Mechanism },
): number {
  const attempt = trials(options, options.mechanism);
  let latest = attempt(1);
  let previous = latest;
  for (let round = 0; latest.fits === previous.fits; round++) {
    if (latest.fits && latest.at === MIN_NOISE) return MIN_NOISE;
    if (!latest.fits && latest.at === MAX_NOISE) {
      const least = (options.epsilon * Math.exp(latest.excess)).toPrecision(4);
      throw new RangeError(
        `No amount of noise reaches ε = ${options.epsilon} at δ = ${options.delta}: a multiplier ` +
          `of 1e9 still gives ε = ${least}. Raise ε or δ, or spend less on the other releases.`,
      );
    }
    // Where there is little noise, ε falls as its square or faster.
    const distance = Math.abs(latest.excess) * (latest.fits ? 0.4 : 0.8) + 0.02;
    const stride = Math.min(distance * 2 ** round, (latest.fits ? 0.7 : 3) * (round + 1));
    const next = latest.at * Math.exp(latest.fits ? -stride : stride);
    [previous, latest] = [latest, attempt(Math.min(MAX_NOISE, Math.max(MIN_NOISE, next)))];
  }
  return narrow(attempt, [previous, latest], (guess, low, high, round) => {
    // A smooth ε converges in a few rounds. After that, only its grid error is being searched.
    const tolerance = NOISE_TOLERANCE * Math.min(100, 5 ** Math.max(0, round - 5));
    if (high <= low * (1 + tolerance)) return undefined;
    const margin = 1 + tolerance / 2;
    return Math.min(high / margin, Math.max(low * margin, guess));
  });
}

function largestWithin(attempt: (setting: number) => Trial, limit: number): number {
  if (limit === 0) return 0;
  let latest = attempt(Math.min(limit, 1e5));
  if (latest.fits && latest.at === limit) return limit;
  let previous = latest;
  if (!latest.fits) {
    latest = latest.at === 1 ? latest : attempt(1);
    if (!latest.fits) return 0;
  }
  while (latest.fits === previous.fits) {
    if (latest.at === limit) return limit;
    [previous, latest] = [latest, attempt(Math.min(limit, 8 * latest.at))];
  }
  return narrow(attempt, [previous, latest], (guess, low, high) =>
    high - low <= 1 ? undefined : Math.min(high - 1, Math.max(low + 1, Math.round(guess))),
  );
}

/**
 * The most steps, up to `maxSteps`, that stay within the budget; 0 if one step is too many.
 *
 * Guarantee: for a result above 0, `accountant.epsilon(mechanism(result), delta) <= epsilon`.
 */
export function calibrateSteps(
  options: CalibrationTarget & {
    readonly mechanism: (steps: number) => Mechanism;
    readonly maxSteps: number;
  },
): number {
  checkCount('maxSteps', options.maxSteps);
  return largestWithin(trials(options, options.mechanism), options.maxSteps);
}

/**
 * The largest whole batch size, up to `maxBatchSize`, that stays within the budget.
 *
 * Guarantee: `accountant.epsilon(mechanism(result), delta) <= epsilon`, exactly.
 */
export function calibrateBatchSize(
  options: CalibrationTarget & {
    readonly mechanism: (batchSize: number) => Mechanism;
    readonly maxBatchSize: number;
  },
): number {
  checkCount('maxBatchSize', options.maxBatchSize, 1);
  const size = largestWithin(trials(options, options.mechanism), options.maxBatchSize);
  if (size > 0) return size;
  throw new RangeError(
    `Even batches of 1 spend more than ε = ${options.epsilon} at δ = ${options.delta}. ` +
      'Add noise, take fewer steps or raise ε.',
  );
}
