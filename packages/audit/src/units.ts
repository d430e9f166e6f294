// Which rows make up each unit that can become a canary.
import type { Sampler } from '@privgrad/core';

/** For each row, the name of the protected unit to which it belongs, or `null`. */
export type UnitLabels = ArrayLike<number | string | null>;

/** The units that can become canaries, numbered from 0. */
interface Units {
  readonly count: number;
  of(row: number): number | undefined;
}

/**
 * The units that the sampler protects. A canary must lie within one of them: a larger canary could
 * refute a sound pipeline.
 */
export function unitsFor(sampler: Sampler, rows: number, labels?: UnitLabels): Units {
  const { manyRowsPerUnit, law, unit } = sampler;
  if (!manyRowsPerUnit && law.kind !== 'custom') {
    if (labels) throw new Error('The sampler protects single rows, so leave the option units out.');
    return { count: rows, of: (row) => row };
  }
  const numbers = new Map<string, number>();
  const numbered = Array.from(labels ?? [], (label) => {
    if (label == null) return undefined;
    if (!numbers.has(String(label))) numbers.set(String(label), numbers.size);
    return numbers.get(String(label));
  });
  if (numbered.length !== rows || (manyRowsPerUnit && numbers.size !== sampler.units)) {
    throw new Error(
      `The sampler protects ${unit.replace(/,$/, '')}. Pass the option units, which gives the ` +
        `unit of each of the ${rows} rows${manyRowsPerUnit ? ', as the sampler has it' : ''}.`,
    );
  }
  return { count: numbers.size, of: (row) => numbered[row] };
}
