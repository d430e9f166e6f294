import { maxBatchSize } from '@privgrad/accounting';
import { type Plugin, EXAMPLE_UNIT, checkNumber } from '@privgrad/core';
import { atMost, bernoulliSubset } from './draws';
import { type BatchOptions, SIZE_IS_PUBLIC, checkFits, samplerPlugin } from './sampler-plugin';

/** Options of {@link truncatedPoisson}. */
export interface TruncatedPoissonOptions extends BatchOptions {
  /** The size of every batch. Unless set, the smallest whose truncation costs 1e-5 of δ. */
  readonly maxBatchSize?: number;
}

/** Sizes the batches of a run with no budget. The accounting is sound for any size. */
const EPSILON_WITHOUT_BUDGET = 16;

/**
 * Poisson sampling with batches of one shape: a large one is cut to a uniform subset, and a small
 * one is padded with rows of weight 0.
 *
 * Guarantee: add/remove adjacency, with amplification; the accountant charges for the truncation.
 */
export function truncatedPoisson(options: TruncatedPoissonOptions): Plugin {
  const plugin = samplerPlugin('truncatedPoisson', options, ['maxBatchSize'], (context) => {
    const { dataSize: datasetSize, budget } = context;
    const { batchSize } = options;
    checkFits(batchSize, datasetSize);
    const [rate, stepsPerEpoch] = [batchSize / datasetSize, datasetSize / batchSize];
    const largest =
      options.maxBatchSize ??
      maxBatchSize({
        datasetSize,
        batchSize,
        steps: context.stepsFor(stepsPerEpoch),
        epsilon: budget.epsilon ?? EPSILON_WITHOUT_BUDGET,
        delta: budget.delta,
      });
    return {
      law: { kind: 'truncated-poisson', datasetSize, rate, maxBatchSize: largest },
      divisor: batchSize,
      stepsPerEpoch,
      unit: EXAMPLE_UNIT,
      notes: [
        `Poisson sampling at rate ${rate.toPrecision(4)}, cut or padded to ${largest} examples.`,
        SIZE_IS_PUBLIC,
      ],
      draw: (_step, random) => ({
        rows: atMost(bernoulliSubset(datasetSize, rate, random), largest, random),
        padTo: largest,
      }),
    };
  });
  if (options.maxBatchSize !== undefined) {
    checkNumber('maxBatchSize', options.maxBatchSize, { whole: true, atLeast: options.batchSize });
  }
  return plugin;
}
