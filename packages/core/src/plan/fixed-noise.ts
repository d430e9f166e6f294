import { type Mechanism, calibrateSteps, composeMechanisms } from '@privgrad/accounting';
import { exhausted, noiseWithin } from '../ledger/budget';
import type { NoisePolicy, PolicyInput } from './noise-policy';
import { firstSteps, stepsIn } from './segments';

/** How many of the steps fit within every limit, at a multiplier that the user chose. */
function affordableSteps(input: PolicyInput, noiseMultiplier: number): number {
  const all = input.segmentsAt(noiseMultiplier);
  const mechanism = (count: number): Mechanism =>
    count === 0 ? composeMechanisms([]) : input.mechanismOf(firstSteps(all, count));
  let { steps } = input;
  for (const limit of input.limits) {
    steps = calibrateSteps({ ...limit, mechanism, maxSteps: steps });
    if (steps === 0) throw exhausted(limit, `the noise multiplier is ${noiseMultiplier}`);
  }
  return steps;
}

/**
 * The policy for noise that is known before the run. It calibrates the multiplier to the budget or,
 * if the multiplier is given, ends the run where the budget does.
 *
 * Guarantee: the steps taken are a prefix of the planned ones, so the reserved mechanism covers them.
 */
export function fixedNoise(input: PolicyInput): NoisePolicy {
  const { ledger, limits, segmentsAt, mechanismOf, noiseMultiplier: given } = input;
  const noiseMultiplier =
    given ?? noiseWithin(limits, ledger, (sigma) => mechanismOf(segmentsAt(sigma)));
  const steps = given === undefined ? input.steps : affordableSteps(input, given);
  const segments = firstSteps(segmentsAt(noiseMultiplier), steps);
  return {
    noiseMultiplier,
    segments,
    mechanism: mechanismOf(segments),
    chargedInFull: false,
    admits(taken, next) {
      if (next !== firstSteps(segments, stepsIn(taken) + 1).at(-1)?.noiseMultiplier) {
        throw new Error('The noise schedule left its plan. One that does must declare `adaptive`.');
      }
      return true;
    },
  };
}
