import { type Plugin, EXAMPLE_UNIT } from '@privgrad/core';
import { uniformSubset } from './draws';
import { type BatchOptions, SIZE_IS_PUBLIC, checkFits, samplerPlugin } from './sampler-plugin';

/**
 * Each batch is a fresh uniform subset of exactly `batchSize` examples.
 *
 * Guarantee: replace-one adjacency, with amplification. Replacing an example moves the sum by twice
 * the bound, so the same ε takes about twice the noise of Poisson sampling.
 */
export function fixedSize(options: BatchOptions): Plugin {
  return samplerPlugin('fixedSize', options, [], ({ dataSize }) => {
    const { batchSize } = options;
    checkFits(batchSize, dataSize);
    return {
      law: { kind: 'fixed-size', datasetSize: dataSize, batchSize },
      divisor: batchSize,
      stepsPerEpoch: dataSize / batchSize,
      unit: EXAMPLE_UNIT,
      notes: [`Each batch was a fresh uniform subset of ${batchSize} examples.`, SIZE_IS_PUBLIC],
      draw: (_step, random) => ({ rows: uniformSubset(dataSize, batchSize, random) }),
    };
  });
}
