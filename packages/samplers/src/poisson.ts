import {
  type Plugin,
  EXAMPLE_UNIT,
  checkNumber,
  checkOptions,
  optionOrAlias,
} from '@privgrad/core';
import { bernoulliSubset } from './draws';
import { type BatchOptions, SIZE_IS_PUBLIC, checkFits, samplerPlugin } from './sampler-plugin';

/** Options of {@link poisson}. */
export interface PoissonOptions extends BatchOptions {
  /**
   * The chance that an example joins a batch; `batchSize` over the number of examples unless set.
   * Set it to keep that number private: `batchSize` is then only the divisor.
   */
  readonly samplingRate?: number;
  /** Another name for `samplingRate`. */
  readonly rate?: number;
}

/**
 * Each example joins each batch independently: the default, and the tightest ε for independent
 * noise.
 *
 * Guarantee: add/remove adjacency, with amplification. Batches, and their sizes, stay secret.
 */
export function poisson(options: PoissonOptions): Plugin {
  checkOptions('poisson', options, ['batchSize', 'samplingRate', 'rate']);
  const given = optionOrAlias(options, 'samplingRate', 'rate');
  const name = options.samplingRate === undefined ? 'rate' : 'samplingRate';
  if (given !== undefined) checkNumber(name, given, { above: 0, atMost: 1 });
  // A checkpoint is tied to the plugin's settings, which have always called this option `rate`.
  const renamed = Object.keys(options).map((key) =>
    key === 'samplingRate' || key === 'rate' ? ['rate', given] : [key, options[key as 'batchSize']],
  );
  const stored = Object.fromEntries(renamed) as PoissonOptions;
  return samplerPlugin('poisson', stored, ['rate'], ({ dataSize }) => {
    const { batchSize } = options;
    const rate = given ?? batchSize / dataSize;
    const derived = given === undefined;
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
