// Randomness for dropout masks and made-up inputs. No guarantee rests on its being secret.
/* eslint-disable no-restricted-properties */
import type { SecureRandom, Step } from '@privgrad/core';

/** A quick generator of numbers in [0, 1): a Weyl sequence through an integer hash. */
export function generator(seed: number): () => number {
  let counter = seed | 0;
  return () => {
    counter = (counter + 0x9e3779b9) | 0;
    let bits = Math.imul(counter ^ (counter >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  };
}

export function freshSeed(): number {
  return Math.floor(Math.random() * 2 ** 32);
}

/**
 * Makes all the unseeded random operations in `run` follow from `seed`, in any layer or function.
 * TensorFlow.js seeds each of them from `Math.random`, so that is replaced for the call.
 */
export function withSeed<T>(seed: number, run: () => T): { result: T; random: boolean } {
  const [original, next] = [Math.random, generator(seed)];
  let random = false;
  Math.random = () => ((random = true), next());
  try {
    const result = run();
    return { result, random };
  } finally {
    Math.random = original;
  }
}

/** Gives a seed for each chunk, which follows from the run's stream, the step and the chunk's turn. */
export function maskSeeds(random?: SecureRandom): (step?: Step) => number {
  const base = random?.fork('masks').integer(2 ** 32);
  let current: { index: number; next: () => number } | undefined;
  const mix = (seed: number, value: number): number => generator(seed ^ value)() * 2 ** 32;
  return (step) => {
    if (base === undefined || !step) return freshSeed();
    const { index, worker = 0 } = step;
    if (current?.index !== index)
      current = { index, next: generator(mix(mix(base, worker), index)) };
    return current.next() * 2 ** 32;
  };
}
