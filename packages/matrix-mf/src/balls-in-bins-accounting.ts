import { checkOptions, type Plugin, type Refusals } from '@privgrad/core';
import { analysisOf } from './analysis';
import { MAX_BINS } from './bins/mixture';
import type { SimulationOptions } from './bins/monte-carlo';
import { checkSlack } from './bins/queries';
import { verifiedAccounting } from './bins/verified-accountant';
import { identityStrategy } from './strategy/families';

/** The options of {@link ballsInBinsAccounting}. */
export interface BallsInBinsAccountingOptions extends Pick<SimulationOptions, 'onProgress'> {
  /** Proposes a smaller ε by simulation, and verifies it on fresh samples before training. */
  readonly monteCarlo?: boolean;
  /** The verifier tests δ / `slack`. More slack needs fewer samples and more noise. Default: 1.5. */
  readonly slack?: number;
}

/**
 * Credits the amplification of balls-in-bins sampling to independent noise; `correlatedNoise` does
 * that for its own. With `monteCarlo` it tightens either by simulation.
 *
 * Guarantee: add/remove adjacency, for bounds that always hold and one noise multiplier. With
 * `monteCarlo`, it is "verify, then train or abort" that is (ε, δ)-private.
 */
export function ballsInBinsAccounting(options: BallsInBinsAccountingOptions = {}): Plugin {
  checkOptions('ballsInBinsAccounting', options, ['monteCarlo', 'slack', 'onProgress']);
  const { monteCarlo = false, onProgress } = options;
  if (typeof monteCarlo !== 'boolean') throw new TypeError('monteCarlo must be true or false.');
  if (!monteCarlo && (options.slack !== undefined || onProgress)) {
    throw new TypeError('slack and onProgress apply only with monteCarlo: true.');
  }
  const slack = checkSlack(options.slack);
  return {
    name: 'ballsInBinsAccounting',
    slots: monteCarlo ? ['accountant'] : [],
    settings: { monteCarlo, slack },
    refuses: {
      'adaptive-noise':
        'its bound is for a whole run at a noise fixed in advance, which a step-by-step filter ' +
        'cannot use. Drop one of the two.',
    } satisfies Refusals,
    preferSampling: ({ dataSize }, batchSize) => ({
      kind: 'balls-in-bins',
      bins: Math.ceil(dataSize / batchSize),
    }),
    setup({ sampling, steps, budget }) {
      if (sampling.kind !== 'balls-in-bins') {
        throw new Error(
          `ballsInBinsAccounting cannot account for ${sampling.kind} sampling. ` +
            'Add the ballsInBins sampler, or drop this plugin.',
        );
      }
      if (sampling.bins > MAX_BINS) {
        throw new RangeError(
          `ballsInBinsAccounting handles at most ${MAX_BINS} bins, not ${sampling.bins}. ` +
            'Use larger batches, or Poisson sampling.',
        );
      }
      return {
        analysis: analysisOf({ strategy: identityStrategy(steps), restarts: false }, budget.delta),
        ...(monteCarlo && verifiedAccounting(sampling.bins, budget.delta, slack, onProgress)),
      };
    },
  };
}
