import { normalQuantile } from '@privgrad/accounting/numerics';
import type { SecureRandom } from '@privgrad/core';
import type { CountTerms } from './event';

/** Noisy counts, with the standard deviation of their noise. */
export interface Histogram {
  readonly deviation: number;
  /** One count for each of the bins that were fixed beforehand. */
  readonly bins: readonly number[];
  /** The keys that passed the threshold, sorted, with their counts. */
  readonly keys: readonly (readonly [key: string, count: number])[];
}

/** Where a row is counted: in a fixed bin (a number), under a key from the data (text), or nowhere. */
export type Bucket = number | string | undefined;

/** Releases one histogram, for a share of the budget. `buckets` has one entry for each row. */
export type Counter = (buckets: readonly Bucket[], bins: number, share: number) => Histogram;

/**
 * The only way in which a schema's estimate sees the data.
 *
 * Guarantee: all calls together meet `countsMechanism(terms)`, if each row's bucket depends on that
 * row and on earlier releases alone. A row adds 1 to one count of a histogram, whose noise is
 * σ/√share. A key that only one row has passes the threshold with probability share × exposure. The
 * shares of all calls add up to at most 1.
 */
export function createCounter(terms: CountTerms, random: SecureRandom): Counter {
  let [spent, calls] = [0, 0];
  return (buckets, size, share) => {
    if (!(share > 0 && (spent += share) <= 1)) throw new Error('The counts passed their budget.');
    const deviation = terms.noiseMultiplier / Math.sqrt(share);
    const threshold = 1 - deviation * normalQuantile(terms.exposure * share);
    const bins = new Array<number>(size).fill(0);
    const keyed = new Map<string, number>();
    for (const bucket of buckets) {
      if (typeof bucket === 'string') keyed.set(bucket, (keyed.get(bucket) ?? 0) + 1);
      else if (bucket !== undefined) bins[bucket]++;
    }
    const noise = random.fork(calls++).normals(size + keyed.size);
    // The keys are sorted, because their order of first appearance would reveal the first rows.
    const keys = [...keyed.keys()].sort().flatMap((key, i) => {
      const count = keyed.get(key)! + deviation * noise[size + i];
      return count > threshold ? [[key, Math.round(count)] as const] : [];
    });
    return { deviation, keys, bins: bins.map((n, i) => Math.round(n + deviation * noise[i])) };
  };
}
