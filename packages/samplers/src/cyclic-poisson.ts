import { type Plugin, EXAMPLE_UNIT, checkNumber } from '@privgrad/core';
import { bernoulliSubset, randomBins } from './draws';
import { type BatchOptions, SIZE_IS_PUBLIC, samplerPlugin } from './sampler-plugin';

/** Options of {@link cyclicPoisson}. */
export interface CyclicPoissonOptions extends BatchOptions {
  /** At least the bands of the noise strategy. */
  readonly groups: number;
}

/**
 * Each example picks one of `groups` groups at random, once. The steps take the groups in turn, and
 * sample within each as `poisson` does, so an example's steps are a multiple of `groups` apart.
 *
 * Guarantee: add/remove adjacency, with amplification at rate groups × batchSize / N.
 */
export function cyclicPoisson(options: CyclicPoissonOptions): Plugin {
  const groups = checkNumber('groups', options?.groups, { whole: true, above: 0 });
  return samplerPlugin('cyclicPoisson', options, ['groups'], ({ dataSize, random }) => {
    const { batchSize } = options;
    const rate = (groups * batchSize) / dataSize;
    if (rate > 1) {
      throw new RangeError(
        `${groups} groups of ${dataSize} examples cannot fill batches of ${batchSize}. ` +
          'Use fewer groups or smaller batches.',
      );
    }
    const rowsIn = randomBins(dataSize, groups, random);
    return {
      law: { kind: 'cyclic-poisson', groups, rate },
      divisor: batchSize,
      stepsPerEpoch: dataSize / batchSize,
      unit: EXAMPLE_UNIT,
      notes: [
        `Steps took ${groups} random groups in turn, sampling each at rate ${rate.toPrecision(4)}.`,
        SIZE_IS_PUBLIC,
      ],
      draw(step, stepRandom) {
        const group = rowsIn(step % groups);
        return { rows: bernoulliSubset(group.length, rate, stepRandom).map((i) => group[i]) };
      },
    };
  });
}
