import { noiseMultiplierFor } from '@privgrad/accounting';
import type { SamplingLaw } from '@privgrad/core';
import { refusalOf } from './analysis';
import { boundsOf, deltaOf, QUICK_WORK } from './bins/bounds';
import { MAX_BINS, mixtureOf } from './bins/mixture';
import { bandChoices, candidatesFor, type Request } from './candidates';
import type { NoisePlan } from './noise/stage';
import { toeplitzObjective } from './optimize/toeplitz';
import { leastAccepted } from './search';
import { identityStrategy } from './strategy/families';
import { errorOf } from './strategy/loss';
import { sensitivityOf } from './strategy/sensitivity';
import { bandsOf, checkStrategy, isIndependent, isToeplitz } from './strategy/strategy';
import { solveToeplitz } from './strategy/toeplitz';

/** The guarantee at which plans are compared, for a run of `steps` steps. */
export interface Target {
  readonly epsilon: number;
  readonly delta: number;
  readonly steps: number;
}

/** The deviation of Z that meets the target. Above `limit` it may give `Infinity` to save time. */
function sigmaFor(plan: NoisePlan, law: SamplingLaw, target: Target, limit: number): number {
  const { strategy, restarts } = plan;
  const { epsilon, delta, steps } = target;
  if (law.kind === 'poisson' || law.kind === 'cyclic-poisson') {
    const cycles = Math.ceil(steps / (law.kind === 'poisson' ? 1 : law.groups));
    const multiplier = noiseMultiplierFor({ ...target, samplingRate: law.rate, steps: cycles });
    return multiplier * sensitivityOf(strategy).value;
  }
  if (law.kind !== 'epochs' && law.kind !== 'balls-in-bins') return NaN;
  const stepsPerEpoch = law.kind === 'epochs' ? law.stepsPerEpoch : law.bins;
  const sensitivity = restarts
    ? Math.sqrt(Math.ceil(steps / stepsPerEpoch)) * sensitivityOf(strategy).value
    : sensitivityOf(strategy, { kind: 'fixed-epochs', stepsPerEpoch }, steps).value;
  const plain = sensitivity * noiseMultiplierFor({ epsilon, delta, samplingRate: 1, steps: 1 });
  if (law.kind === 'epochs' || law.bins > MAX_BINS) return plain;
  const boundsAt = boundsOf(mixtureOf(strategy, law.bins, steps), QUICK_WORK);
  const suffices = (sigma: number): boolean => deltaOf(boundsAt(sigma), epsilon) <= delta;
  if (limit < plain && !suffices(limit)) return Infinity;
  return leastAccepted(suffices, 0.005, Math.min(limit, 1.01 * plain));
}

/** The root mean squared error of the noisy prefix sums, for clip norm 1. It only guides choices. */
export function expectedError(
  plan: NoisePlan,
  law: SamplingLaw,
  target: Target,
  limit = Infinity,
): number {
  const { strategy, restarts } = plan;
  const { steps } = strategy;
  let variance: number;
  if (restarts && isToeplitz(strategy)) {
    const { column, weights } = toeplitzObjective({ steps }, target.steps / steps);
    variance = solveToeplitz(strategy, column).reduce((sum, w, t) => sum + weights[t] * w * w, 0);
  } else variance = errorOf(strategy);
  const perSigma = Math.sqrt(variance / steps);
  return perSigma * sigmaFor(plan, law, target, limit / perSigma);
}

interface Option {
  readonly plan: NoisePlan;
  readonly law: SamplingLaw;
}

/** The first option wins unless a later one is better by more than the calibration's error. */
function best(options: readonly Option[], target: Target): Option | undefined {
  if (options.length < 2) return options[0];
  let [winner, least] = [options[0], Infinity];
  for (const option of options) {
    const error = expectedError(option.plan, option.law, target, 0.995 * least);
    if (error < 0.995 * least) [winner, least] = [option, error];
  }
  return winner;
}

/** The plan with the least expected error under a given law. It throws if the law allows none. */
export function choosePlan(request: Request, law: SamplingLaw, target: Target): NoisePlan {
  const plans = candidatesFor(request, law, target.steps);
  const allowed = plans.filter((plan) => refusalOf(plan, law) === undefined);
  if (allowed.length === 0) throw new Error(`correlatedNoise: ${refusalOf(plans[0], law)}`);
  const { plan } = best(
    allowed.map((plan) => ({ plan, law })),
    target,
  )!;
  return { ...plan, strategy: checkStrategy(plan.strategy) };
}

/** The law under which the request has the least expected error, for batches at this rate. */
export function chooseLaw(request: Request, rate: number, target: Target): SamplingLaw | undefined {
  const { strategy } = request;
  const poisson: SamplingLaw = { kind: 'poisson', rate };
  if (strategy === 'independent') return poisson;
  const bins = Math.ceil(1 / rate - 1e-9);
  const epochs: SamplingLaw = { kind: 'epochs', stepsPerEpoch: bins, sameOrder: true };
  if (strategy === 'tree' || strategy === 'dense') return epochs;
  if (strategy === 'blt') return { kind: 'balls-in-bins', bins };

  const given = typeof strategy === 'object';
  if (given && strategy.steps < target.steps) return epochs;
  const most = Math.floor(1 / rate);
  const cyclic = (given ? [bandsOf(strategy)] : bandChoices(request, most))
    .filter((groups) => groups <= most && groups * rate <= 1)
    .map((groups): SamplingLaw =>
      groups === 1 ? poisson : { kind: 'cyclic-poisson', groups, rate: groups * rate },
    );
  const options: Option[] =
    strategy === 'auto'
      ? [{ plan: { strategy: identityStrategy(target.steps), restarts: false }, law: poisson }]
      : [];
  // Balls-in-bins is never worse than fixed epochs, which serve only what it refuses.
  for (const law of [...cyclic, { kind: 'balls-in-bins', bins } as const]) {
    const narrowed = given ? request : { ...request, bands: bandChoices(request, bins).at(-1) };
    const plans = candidatesFor(
      law.kind === 'balls-in-bins' ? narrowed : request,
      law,
      target.steps,
    );
    for (const plan of plans) {
      const dominated = strategy === 'auto' && isIndependent(plan.strategy);
      if (!dominated && refusalOf(plan, law) === undefined) options.push({ plan, law });
    }
  }
  return best(options, target)?.law ?? epochs;
}
