import { type DpsgdQuery, dpsgdMechanism, segmentsOf } from '../dpsgd';
import { gaussianDelta } from '../numerics/gaussian-curve';
import { epsilonOfCurve } from '../numerics/search';
import { termsOf } from '../terms';
import { checkDelta } from '../validate';
import type { Estimate } from './estimate';

/**
 * The central-limit figure for DP-SGD that some papers report: the Gaussian curve at
 * μ² = Σ q²·(e^(1/σ²) − 1). It is no guarantee, and can be under half of the true ε.
 */
export function centralLimitEstimate(query: DpsgdQuery): Estimate {
  const segments = segmentsOf(query);
  checkDelta(query.delta);
  // Run for its checks alone.
  termsOf(dpsgdMechanism(segments));
  let squared = 0;
  for (const { noiseMultiplier, samplingRate, steps } of segments) {
    const weight = steps * samplingRate ** 2;
    if (weight > 0) squared += weight * Math.expm1(noiseMultiplier ** -2);
  }
  const curve = (epsilon: number): number => gaussianDelta(epsilon, Math.sqrt(squared));
  const estimatedEpsilon = epsilonOfCurve(curve, query.delta, 1e300);
  return { kind: 'approximation', method: 'central limit', estimatedEpsilon };
}
