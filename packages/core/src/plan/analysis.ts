import type { Adjacency, Mechanism, PrivacyEvent } from '@privgrad/accounting';
import type { Analysis, SamplingLaw, Segment } from '../contracts/declarations';

/**
 * For a unit that takes part at most once in each cycle of `length` steps: one step for each
 * started cycle. It has the cycle's least noise, since the unit may take part at just that step.
 */
function perCycle(segments: readonly Segment[], length: number): Segment[] {
  const cycles: Segment[] = [];
  let done = 0;
  for (const { noiseMultiplier, steps } of segments) {
    const last = done % length === 0 ? undefined : cycles.pop();
    if (last) {
      if (last.steps > 1) cycles.push({ ...last, steps: last.steps - 1 });
      cycles.push({ noiseMultiplier: Math.min(last.noiseMultiplier, noiseMultiplier), steps: 1 });
    }
    const started = Math.ceil((done + steps) / length) - Math.ceil(done / length);
    if (started > 0) cycles.push({ noiseMultiplier, steps: started });
    done += steps;
  }
  return cycles;
}

function compose(
  adjacency: Adjacency,
  segments: readonly Segment[],
  sampled: (event: PrivacyEvent) => PrivacyEvent = (event) => event,
): Mechanism {
  const events = segments.map(({ noiseMultiplier, steps }): PrivacyEvent => ({
    kind: 'repeated',
    count: steps,
    event: sampled({ kind: 'gaussian', noiseMultiplier }),
  }));
  return { adjacency, event: events.length === 1 ? events[0] : { kind: 'composed', events } };
}

function mechanismOf(law: SamplingLaw, segments: readonly Segment[]): Mechanism | undefined {
  switch (law.kind) {
    case 'poisson':
    case 'cyclic-poisson': {
      const steps = law.kind === 'poisson' ? segments : perCycle(segments, law.groups);
      const samplingRate = law.rate;
      return compose('add-remove', steps, (event) => ({ kind: 'poisson', samplingRate, event }));
    }
    case 'truncated-poisson': {
      const { kind, datasetSize, rate: samplingRate, maxBatchSize } = law;
      const sampling = { kind, datasetSize, samplingRate, maxBatchSize };
      return compose('add-remove', segments, (event) => ({ ...sampling, event }));
    }
    case 'fixed-size':
      return compose('replace-one', segments, (event) => ({ ...law, event }));
    // Removing a row would shift the rows after it into other batches, hence zero-out.
    case 'epochs':
      return compose('zero-out', perCycle(segments, law.stepsPerEpoch));
    case 'balls-in-bins':
      return compose('add-remove', perCycle(segments, law.bins));
    case 'custom':
      return undefined;
  }
}

/**
 * Bounds that always hold, independent Gaussian noise, and the standard ways to sample. Only
 * Poisson and fixed-size sampling are credited with amplification.
 */
export const standardAnalysis: Analysis = {
  analyse: ({ sampling, bound, noise, segments }) =>
    bound.kind === 'certain' && noise.kind === 'independent-gaussian'
      ? mechanismOf(sampling, segments)
      : undefined,
};
