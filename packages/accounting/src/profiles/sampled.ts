import type { PrivacyProfile } from '../accountant';
import { logAdd, logExpm1 } from '../numerics/log-space';
import { normalCdf, normalLogCdf } from '../numerics/normal';

/** ln(1 + (e^ε − 1)/rate): the level at which the unsampled curve is read. */
function unamplified(epsilon: number, rate: number): number {
  const excess = Math.expm1(epsilon) / rate;
  return excess < Infinity ? Math.log1p(excess) : logExpm1(epsilon) - Math.log(rate);
}

/** The profile of the `add` direction, which a symmetric pair leaves out. */
export function addCurve(profile: PrivacyProfile): (epsilon: number) => number {
  return profile.add ?? profile.remove;
}

/** The worse direction at each ε. */
export function worseCurve({ remove, add }: PrivacyProfile): (epsilon: number) => number {
  return add ? (epsilon) => Math.max(remove(epsilon), add(epsilon)) : remove;
}

/** (1 − rate)·Q + rate·P against Q. */
export function sampledProfile(base: PrivacyProfile, rate: number): PrivacyProfile {
  if (rate === 1) return base;
  const baseAdd = addCurve(base);
  return {
    remove: (epsilon) => rate * base.remove(unamplified(epsilon, rate)),
    add(epsilon) {
      const shortfall = Math.expm1(-epsilon) / rate;
      if (shortfall <= -1) return 0;
      return rate * Math.exp(epsilon) * (1 + shortfall) * baseAdd(-Math.log1p(shortfall));
    },
  };
}

/** The symmetric curve that bounds both orders of a sampled substitution. */
export function swappedProfile(base: PrivacyProfile, rate: number): PrivacyProfile {
  const worse = worseCurve(base);
  return { remove: (epsilon) => rate * worse(unamplified(epsilon, rate)) };
}

/** (1 − rate)·N(0, 1) + rate·N(μ, 1) against (1 − rate)·N(0, 1) + rate·N(−μ, 1). */
export function opposedProfile(mu: number, rate: number): PrivacyProfile {
  const [logRate, logRest] = [Math.log(rate), Math.log1p(-rate)];
  return {
    remove(epsilon) {
      // The densities cross at the x for which y = e^(μx) solves y² − 2b·y − e^ε = 0.
      const logExcess = logRest + logExpm1(epsilon);
      const logB = logExcess - logRate + 0.5 * mu * mu - Math.LN2;
      const scaled = logB - epsilon / 2;
      const x =
        (epsilon / 2 + (scaled > 30 ? scaled + Math.LN2 : Math.asinh(Math.exp(scaled)))) / mu;
      const above = rate * normalCdf(mu - x);
      const below = logAdd(logExcess + normalLogCdf(-x), logRate + epsilon + normalLogCdf(-mu - x));
      // The last term covers the cancellation when μ is tiny.
      return Math.max(0, above - Math.exp(below)) + 1e-12 * above;
    },
  };
}
