import type { Plugin, SamplingLaw } from '@privgrad/core';
import { ballsInBins } from './balls-in-bins';
import { cyclicPoisson } from './cyclic-poisson';
import { poisson } from './poisson';
import { type BatchOptions, checkFits, samplerPlugin } from './sampler-plugin';
import { shuffle } from './shuffle';

function nearest(law: SamplingLaw | undefined, batchSize: number): Plugin {
  switch (law?.kind) {
    case 'cyclic-poisson':
      return cyclicPoisson({ batchSize, groups: law.groups });
    case 'balls-in-bins':
      return ballsInBins({ batchSize, bins: law.bins });
    case 'epochs':
      return shuffle({ batchSize, once: law.sameOrder });
    default:
      return poisson({ batchSize });
  }
}

/**
 * Poisson sampling, unless another plugin, such as correlated noise, does better with another kind.
 * The sampler that is chosen declares its own law, and the statement describes it.
 */
export function autoSampler(options: BatchOptions): Plugin {
  return samplerPlugin('autoSampler', options, [], (context) => {
    const { batchSize } = options;
    checkFits(batchSize, context.dataSize);
    return nearest(context.preferredLaw(batchSize), batchSize).sampler!(context);
  });
}
