import { describe, expect, it } from 'vitest';
import { type EventDefinition, optimisticEstimate, pldAccountant, rdpAccountant } from '../src';
import { gaussianDelta, logGamma } from '../src/numerics';
import {
  composed,
  custom,
  dpsgd,
  expectBetween,
  gaussian,
  hockeyStick,
  opaqueGaussian,
  poisson,
  repeated,
  tabulate,
  under,
} from './mechanisms';

const define = (name: string, profile: EventDefinition['profile']): EventDefinition => ({
  name,
  adjacencies: ['add-remove'],
  profile,
});
const knowing = (...definitions: EventDefinition[]) => pldAccountant({ definitions });

/** A Gaussian whose sensitivity √(r/χ²_r) is random and public, by quadrature over ln χ². */
function heavyTailed(r: number, sigma: number): EventDefinition {
  const nodes = Array.from({ length: 160 }, (_, i) => {
    const chi = r * Math.exp(2 - i / 16);
    const weight = Math.exp((r / 2) * Math.log(chi / 2) - chi / 2 - logGamma(r / 2)) / 16;
    return { weight, mu: Math.sqrt(r / chi) / sigma };
  });
  return define('heavy', () => ({
    remove: (epsilon) =>
      nodes.reduce((sum, { weight, mu }) => sum + weight * gaussianDelta(epsilon, mu), 1e-14),
  }));
}

describe('custom profiles', () => {
  it('agree with the built-in event when sampled, repeated and composed', () => {
    const run = (event) => under(composed(repeated(500, poisson(0.02, event)), gaussian(5)));
    const builtIn = pldAccountant().epsilon(run(gaussian(1.25)), 1e-6);
    expect(knowing(opaqueGaussian).epsilon(run(custom('opaque', 0.8)), 1e-6) / builtIn).toBeCloseTo(
      1,
      3,
    );
  });

  it.each([
    [30, 12.85, 12.9],
    [10, 46.9, 47.2],
  ])('may have a heavy tail and mass at infinity (r = %d)', (r, lower, upper) => {
    const mechanism = under(repeated(1465, poisson(256 / 25_000, custom('heavy'))));
    expectBetween(knowing(heavyTailed(r, 0.6)).epsilon(mechanism, 1e-5), lower, upper, 0);
  });

  it('compose mass at infinity', () => {
    const accountant = knowing(define('leaky', () => ({ remove: () => 1e-7 })));
    const mechanism = under(repeated(200, custom('leaky')));
    expectBetween(accountant.delta(mechanism, 5), 1 - (1 - 1e-7) ** 200, 2e-5, 1e-6);
    expect(accountant.epsilon(mechanism, 1e-5)).toBe(Infinity);
    expect(accountant.epsilon(mechanism, 3e-5)).toBe(0);
  });

  it('may have atoms, at 0 too: sampled randomised response against its exact sum', () => {
    const [level, chance, steps] = [0.7, 0.2, 30];
    const up = chance / (1 + Math.exp(-level));
    const remove = (epsilon) => up * Math.max(0, -Math.expm1(epsilon - level));
    const accountant = knowing(define('response', () => ({ remove })));
    let masses = [1];
    for (let t = 0; t < steps; t++) {
      const at = (i) => masses[i] ?? 0;
      masses = Array.from(
        { length: masses.length + 2 },
        (_, i) => (chance - up) * at(i) + (1 - chance) * at(i - 1) + up * at(i - 2),
      );
    }
    const exact = (epsilon) =>
      masses.reduce(
        (sum, m, i) => sum + m * Math.max(0, -Math.expm1(epsilon - (i - steps) * level)),
        0,
      );
    const mechanism = under(repeated(steps, custom('response')));
    for (const epsilon of [0.5, 3, 9, 15]) {
      expectBetween(accountant.epsilon(mechanism, exact(epsilon)), epsilon);
      expect(accountant.delta(mechanism, epsilon)).toBeGreaterThanOrEqual(exact(epsilon));
    }
  });

  it('are charged for `add` when that is the worse direction', () => {
    const [mixed, plain] = [
      tabulate([
        [0.9, 0],
        [0.1, 1],
      ]),
      tabulate([[1, 0]]),
    ];
    const mirrored = define('mirrored', () => ({
      remove: (epsilon) => hockeyStick(plain, mixed, epsilon),
      add: (epsilon) => hockeyStick(mixed, plain, epsilon),
    }));
    for (const steps of [1, 20]) {
      const wanted = pldAccountant().epsilon(dpsgd(1, 0.1, steps), 1e-5);
      const epsilon = knowing(mirrored).epsilon(under(repeated(steps, custom('mirrored'))), 1e-5);
      expect(epsilon / wanted).toBeCloseTo(1, 2);
    }
  });

  it('need not be convex, so long as they are upper bounds', () => {
    const stairs = define('stairs', () => ({
      remove: (e) => gaussianDelta(Math.floor(e * 20) / 20, 0.5),
    }));
    const exact = pldAccountant().epsilon(under(repeated(16, gaussian(2))), 1e-5);
    expectBetween(
      knowing(stairs).epsilon(under(repeated(16, custom('stairs'))), 1e-5),
      exact,
      exact,
      0.05,
    );
  });

  it.each([NaN, -0.5, undefined])('stop the accountant if they give %s', (value) => {
    const accountant = knowing(
      define('broken', () => ({ remove: (e) => (e > 0.5 ? value! : 0.3) })),
    );
    expect(() => accountant.epsilon(under(repeated(2, custom('broken'))), 1e-5)).toThrow(
      /"broken" gave/,
    );
  });

  it('are refused by Rényi accounting, and beside a Rényi event', () => {
    const definitions = [opaqueGaussian];
    expect(rdpAccountant({ definitions }).refusal(under(custom('opaque', 1)))).toMatch(
      /no Rényi bound/,
    );
    const both = under(composed(custom('opaque', 1), { kind: 'renyi', order: 4, divergence: 1 }));
    expect(knowing(opaqueGaussian).refusal(both)).toMatch(/cannot be composed/);
  });

  it('must have distinct names', () => {
    expect(() =>
      knowing(
        opaqueGaussian,
        define('opaque', () => ({ remove: () => 0 })),
      ),
    ).toThrow(/Rename/);
    expect(() => knowing(opaqueGaussian, opaqueGaussian)).not.toThrow();
  });
});

describe('custom Rényi bounds', () => {
  const definitions: EventDefinition[] = [
    { name: 'moments', adjacencies: ['add-remove'], renyi: (_, order) => order / 8 },
  ];

  it('make the default accountant fall back to Rényi accounting', () => {
    const epsilon = pldAccountant({ definitions }).epsilon(
      under(repeated(3, custom('moments'))),
      1e-5,
    );
    expect(epsilon).toBeCloseTo(rdpAccountant().epsilon(under(repeated(3, gaussian(2))), 1e-5), 9);
  });

  it('give no optimistic estimate', () => {
    expect(() => optimisticEstimate(under(custom('moments')), 1e-5, { definitions })).toThrow(
      /no lower bound/,
    );
  });
});

describe('mixtures', () => {
  it('match quadrature in each direction', () => {
    const event = {
      kind: 'gaussian-mixture',
      standardDeviation: 2,
      sensitivities: [0, 1, 5],
      probabilities: [0.2, 0.5, 0.3],
    } as const;
    const [p, q] = [
      tabulate(
        [
          [0.2, 0],
          [0.5, 0.5],
          [0.3, 2.5],
        ],
        0.001,
      ),
      tabulate([[1, 0]], 0.001),
    ];
    for (const epsilon of [0, 0.4, 1.2]) {
      const delta = (onlyDirection) =>
        pldAccountant({ onlyDirection }).delta(under(event), epsilon);
      expect(delta('remove') / hockeyStick(p, q, epsilon)).toBeCloseTo(1, 5);
      expect(delta('add') / hockeyStick(q, p, epsilon)).toBeCloseTo(1, 5);
    }
  });

  it('compose over a thousand different steps', () => {
    const means = Array.from({ length: 1000 }, (_, t) => 0.02 + t / 20_000);
    const events = means.map(
      (mean) =>
        ({
          kind: 'gaussian-mixture',
          standardDeviation: 1,
          sensitivities: [mean],
          probabilities: [1],
        }) as const,
    );
    const exact = pldAccountant().epsilon(under(gaussian(1 / Math.hypot(...means))), 1e-6);
    expectBetween(
      pldAccountant({ onlyDirection: 'add' }).epsilon(under(composed(...events)), 1e-6),
      exact,
    );
  });
});
