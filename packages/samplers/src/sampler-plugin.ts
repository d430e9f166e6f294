import {
  type Plugin,
  type Sampler,
  type SamplerContext,
  checkNumber,
  checkOptions,
  withCode,
} from '@privgrad/core';

/** The option that every sampler takes. */
export interface BatchOptions {
  /** The size of a batch or, where it varies, its expected size. */
  readonly batchSize: number;
}

export const SIZE_IS_PUBLIC = 'The number of examples is treated as public.';

/** Refuses a batch that the data cannot fill. */
export function checkFits(batchSize: number, size: number, units = 'examples'): void {
  if (batchSize > size) {
    const message = `batchSize is ${batchSize}, but the data has only ${size} ${units}. Choose at most ${size}.`;
    throw withCode('PRIVGRAD_INVALID_OPTION', new RangeError(message));
  }
}

/** What all sampler plugins share: their slot, and the check of their options. */
export function samplerPlugin<O extends BatchOptions>(
  name: string,
  options: O,
  others: readonly (keyof O & string)[],
  sampler: (context: SamplerContext) => Sampler,
): Plugin {
  checkOptions(name, options, ['batchSize', ...others]);
  checkNumber('batchSize', options.batchSize, { whole: true, above: 0 });
  const scalars = Object.entries(options).filter(([, value]) => Object(value) !== value);
  const settings = Object.fromEntries(scalars.filter(([, value]) => value !== undefined));
  return { name, slots: ['sampler'], settings, sampler };
}
