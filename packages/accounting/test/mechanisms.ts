import { expect } from 'vitest';
import type { Adjacency, EventDefinition, Mechanism, PrivacyEvent } from '../src';
import { gaussianDelta } from '../src/numerics';

export const gaussian = (noiseMultiplier: number): PrivacyEvent => ({
  kind: 'gaussian',
  noiseMultiplier,
});
export const poisson = (samplingRate: number, event: PrivacyEvent): PrivacyEvent => ({
  kind: 'poisson',
  samplingRate,
  event,
});
export const repeated = (count: number, event: PrivacyEvent): PrivacyEvent => ({
  kind: 'repeated',
  count,
  event,
});
export const composed = (...events: PrivacyEvent[]): PrivacyEvent => ({ kind: 'composed', events });
export const under = (event: PrivacyEvent, adjacency: Adjacency = 'add-remove'): Mechanism => ({
  adjacency,
  event,
});
export const dpsgd = (
  sigma: number,
  rate: number,
  steps: number,
  adjacency?: Adjacency,
): Mechanism => under(repeated(steps, poisson(rate, gaussian(sigma))), adjacency);

/** A Gaussian that the accountant cannot see through, so it goes on the grid. */
export const opaqueGaussian: EventDefinition = {
  name: 'opaque',
  adjacencies: ['add-remove'],
  profile: (mu) => ({ remove: (epsilon) => gaussianDelta(epsilon, mu as number) }),
};
export const custom = (name: string, parameters: number | null = null): PrivacyEvent => ({
  kind: 'custom',
  name,
  parameters,
});

/** Never below `lower`, and at most the fraction `slack` above `upper`. */
export function expectBetween(value: number, lower: number, upper = lower, slack = 0.005): void {
  expect(value).toBeGreaterThanOrEqual(lower);
  expect(value).toBeLessThanOrEqual(upper * (1 + slack));
}

/** A mixture of unit normals, as [weight, mean]. */
export type Normals = readonly (readonly [number, number])[];

/** The masses of a mixture on a fine grid of outputs. */
export function tabulate(normals: Normals, step = 0.01): number[] {
  return Array.from({ length: Math.round(30 / step) }, (_, i) => {
    const x = -15 + i * step;
    const density = normals.reduce(
      (sum, [w, mean]) => sum + w * Math.exp(-0.5 * (x - mean) ** 2),
      0,
    );
    return (density * step) / Math.sqrt(2 * Math.PI);
  });
}

export function product(a: number[], b: number[]): number[] {
  return a.flatMap((x) => b.map((y) => x * y));
}

/** The hockey-stick divergence, from its definition. */
export function hockeyStick(p: number[], q: number[], epsilon: number): number {
  const alpha = Math.exp(epsilon);
  return p.reduce((sum, mass, i) => sum + Math.max(0, mass - alpha * q[i]), 0);
}
