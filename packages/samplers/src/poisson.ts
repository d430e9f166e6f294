import { type Plugin, EXAMPLE_UNIT, checkNumber } from '@privgrad/core';
import { bernoulliSubset } from './draws';
import { type BatchOptions, SIZE_IS_PUBLIC, checkFits, samplerPlugin } from './sampler-plugin';

/** Options of {@link poisson}. */
export interface PoissonOptions extends BatchOptions {
  /**
   * The chance that an example joins a batch; `batchSize` over the number of examples unless set.
   * Set it to keep that number private: `batchSize` is then only the divisor.
   */
  readonly rate?: number;
}

/**
 * Each example joins each batch independently: the default, and the tightest ε for independent
 * noise.
 *
 * Guarantee: add/remove adjacency, with amplification. Batches, and their sizes, stay secret.
 */
export function poisson(options: PoissonOptions): Plugin {
  if (options?.rate !== undefined) checkNumber('rate', options.rate, { above: 0, atMost: 1 });
  return samplerPlugin('poisson', options, ['rate'], ({ dataSize }) => {
    const { batchSize, rate = batchSize / dataSize } = options;
    const derived = options.rate === undefined;
    if (derived) checkFits(batchSize, dataSize);
    return {
      law: { kind: 'poisson', rate },
      divisor: batchSize,
      stepsPerEpoch: 1 / rate,
      unit: EXAMPLE_UNIT,
      hidesCount: !derived,
      notes: [
        `Poisson sampling: each example joined each batch with probability ${rate.toPrecision(4)}.`,
        ...(derived ? [SIZE_IS_PUBLIC] : []),
      ],
      draw: (_step, random) => ({ rows: bernoulliSubset(dataSize, rate, random) }),
    };
  });
}
