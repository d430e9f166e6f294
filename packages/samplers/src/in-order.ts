import type { Plugin } from '@privgrad/core';
import { epochSampler } from './epochs';
import { type BatchOptions, samplerPlugin } from './sampler-plugin';

/**
 * Takes the rows in the order given, every epoch. That order must not depend on their values.
 *
 * Guarantee: zero-out adjacency, with no amplification.
 */
export function inOrder(options: BatchOptions): Plugin {
  return samplerPlugin('inOrder', options, [], ({ dataSize }) =>
    epochSampler(dataSize, options.batchSize, {
      description: 'the rows in the order given, which must not depend on their values',
      sameOrder: true,
      rows: (_epoch, from, to) => Array.from({ length: to - from }, (_, i) => from + i),
    }),
  );
}
