import type { Observations } from '../contracts/clip';

/** Exact figures from one batch. They are NOT covered by the guarantee. */
export interface NonPrivateLogs {
  readonly batchSize: number;
  /** The mean training loss; NaN for an empty batch. */
  readonly loss: number;
  /** Each unit's gradient norm before clipping, where the clip stage computes it. */
  readonly gradientNorms: readonly number[];
}

/** What callbacks see: public settings and released values. */
export interface Logs {
  /** The steps taken so far. */
  readonly step: number;
  /** The steps planned. */
  readonly steps: number;
  /** Counts from 0. */
  readonly epoch: number;
  /** The ε spent so far. It is computed when read, which takes some milliseconds. */
  readonly epsilon: number;
  /** Present only with the option `nonPrivateLogs`. */
  readonly nonPrivate?: NonPrivateLogs;
  /** Validation scores such as `val_loss`, and the plugins' values. */
  readonly [name: string]: number | NonPrivateLogs | undefined;
}

/** Gathers {@link NonPrivateLogs} over the chunks of one batch. */
export function nonPrivateCollector(): {
  inspect(observations: Observations, rows: number): void;
  result(): NonPrivateLogs;
} {
  const gradientNorms: number[] = [];
  let [batchSize, loss] = [0, 0];
  return {
    inspect({ losses, norms = [] }, rows) {
      batchSize += rows;
      loss += losses
        ? (losses.dataSync() as Float32Array).subarray(0, rows).reduce((a, b) => a + b)
        : NaN;
      for (let unit = 0; unit < Math.min(rows, norms[0]?.length ?? 0); unit++) {
        gradientNorms.push(Math.hypot(...norms.map((group) => group[unit])));
      }
    },
    result: () => ({ batchSize, loss: loss / batchSize, gradientNorms }),
  };
}
