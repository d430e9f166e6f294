import { describe, expect, it } from 'vitest';
import {
  type Adjacency,
  composeMechanisms,
  type PrivacyEvent,
  pldAccountant,
  rdpAccountant,
} from '../src';
import {
  composed,
  custom,
  dpsgd,
  expectBetween,
  gaussian,
  hockeyStick,
  type Normals,
  opaqueGaussian,
  poisson,
  product,
  repeated,
  tabulate,
  under,
} from './mechanisms';

// Each case writes down the output densities for particular neighbours and integrates them.
const pld = pldAccountant();
const QUADRATURE = 1 - 1e-3;
const twoSteps = (first: [Normals, Normals], second: [Normals, Normals], epsilon: number) => {
  const [p, q] = [0, 1].map((i) => product(tabulate(first[i], 0.05), tabulate(second[i], 0.05)));
  return Math.max(hockeyStick(p, q, epsilon), hockeyStick(q, p, epsilon));
};
const fixedSize = (event: PrivacyEvent): PrivacyEvent => ({
  kind: 'fixed-size',
  datasetSize: 10,
  batchSize: 3,
  event,
});

describe('dominating pairs', () => {
  it.each([0, 0.3, 1, 2])('Poisson under add-remove and zero-out is exact at ε = %d', (epsilon) => {
    const pair: [Normals, Normals] = [
      [
        [0.7, 0],
        [0.3, 1],
      ],
      [[1, 0]],
    ];
    const exact = twoSteps(pair, pair, epsilon);
    for (const adjacency of ['add-remove', 'zero-out'] as const) {
      expectBetween(pld.delta(dpsgd(1, 0.3, 2, adjacency), epsilon), exact * QUADRATURE, exact);
    }
  });

  it.each([0, 0.3, 1, 2])(
    'Poisson under replace-one is exact for opposite units at ε = %d',
    (epsilon) => {
      const pair: [Normals, Normals] = [
        [
          [0.7, 0],
          [0.3, 1],
        ],
        [
          [0.7, 0],
          [0.3, -1],
        ],
      ];
      const exact = twoSteps(pair, pair, epsilon);
      expectBetween(pld.delta(dpsgd(1, 0.3, 2, 'replace-one'), epsilon), exact * QUADRATURE, exact);
    },
  );

  it.each([0.1, 0.5, 1, 2])(
    'fixed-size sampling covers a direction that flips, at ε = %d',
    (epsilon) => {
      // The others contribute −1. First the old unit stands out from them, and then the new one.
      const [odd, even]: Normals[] = [
        [
          [0.7, 0],
          [0.3, 2],
        ],
        [[1, 0]],
      ];
      const bound = pld.delta(under(repeated(2, fixedSize(gaussian(1))), 'replace-one'), epsilon);
      expect(bound).toBeGreaterThan(twoSteps([odd, even], [even, odd], epsilon) * QUADRATURE);
      expect(bound).toBeGreaterThan(twoSteps([odd, even], [odd, even], epsilon) * QUADRATURE);
    },
  );

  it('fixed-size sampling doubles the sensitivity and joins the directions before composing', () => {
    // Schuchardt et al., Theorem 4.4 at a rate of 0.01; composing one direction gives less.
    const step = {
      kind: 'fixed-size',
      datasetSize: 3200,
      batchSize: 32,
      event: gaussian(1),
    } as const;
    for (const adjacency of ['replace-one', 'zero-out'] as const) {
      expectBetween(pld.epsilon(under(repeated(100, step), adjacency), 1e-5), 6.6405, 6.641);
    }
  });

  it.each(['add-remove', 'zero-out', 'replace-one'] as const)(
    'truncated Poisson covers eviction under %s',
    (adjacency: Adjacency) => {
      // Every subset of the data is enumerated: each sum is of at most `cap` kept units.
      const [rate, cap] = [0.6, 2];
      const outputs = (units: number[]): number[] => {
        const members = (mask: number) => units.filter((_, i) => mask & (1 << i));
        const masks = Array.from({ length: 2 ** units.length }, (_, mask) => mask);
        const normals = masks.flatMap((drawn) => {
          const size = members(drawn).length;
          const kept = masks.filter(
            (m) => (m & drawn) === m && members(m).length === Math.min(cap, size),
          );
          const chance = (rate ** size * (1 - rate) ** (units.length - size)) / kept.length;
          return kept.map((m) => [chance, members(m).reduce((a, b) => a + b, 0)] as const);
        });
        return tabulate(normals);
      };
      const neighbours = {
        'add-remove': [
          [1, -1, -1, -1, -1],
          [-1, -1, -1, -1],
        ],
        'zero-out': [
          [1, -1, -1, -1],
          [0, -1, -1, -1],
        ],
        'replace-one': [
          [1, -1, -1, -1],
          [-1, -1, -1, -1],
        ],
      }[adjacency];
      const [p, q] = neighbours.map(outputs);
      const step = {
        kind: 'truncated-poisson',
        datasetSize: 4,
        samplingRate: rate,
        maxBatchSize: cap,
        event: gaussian(1),
      } as const;
      for (const epsilon of [0, 0.5, 1, 2, 4]) {
        const attained = Math.max(hockeyStick(p, q, epsilon), hockeyStick(q, p, epsilon));
        expect(pld.delta(under(step, adjacency), epsilon)).toBeGreaterThan(attained * QUADRATURE);
      }
    },
  );

  it('truncated Poisson charges a full batch as a replacement, which covers the eviction', () => {
    // One of two units is kept: the added +1 evicts the −1 half of the time.
    const step = {
      kind: 'truncated-poisson',
      datasetSize: 1,
      samplingRate: 1,
      maxBatchSize: 1,
      event: gaussian(1),
    } as const;
    const exact = hockeyStick(
      tabulate([
        [0.5, -1],
        [0.5, 1],
      ]),
      tabulate([[1, -1]]),
      3,
    );
    const towards = (mean) =>
      tabulate([
        [0.5, 0],
        [0.5, mean],
      ]);
    const replaced = hockeyStick(towards(2), towards(-2), 3);
    expect(replaced).toBeGreaterThan(exact);
    expectBetween(pld.delta(under(step), 3), replaced * QUADRATURE, replaced);
  });

  it('treats Gaussians on one batch as one release, not as separately sampled ones', () => {
    const shared = under(repeated(100, poisson(0.01, repeated(4, gaussian(2)))));
    expect(pld.epsilon(shared, 1e-5)).toBe(pld.epsilon(dpsgd(1, 0.01, 100), 1e-5));
  });

  it.each(['laplace', 'discrete-gaussian'] as const)(
    'doubles the sensitivity of %s under replace-one',
    (kind) => {
      const noise = (size) =>
        kind === 'laplace'
          ? { kind, noiseMultiplier: 4 / size }
          : { kind, sigma: 4, sensitivity: size };
      expect(pld.epsilon(under(noise(1), 'replace-one'), 1e-5)).toBe(
        pld.epsilon(under(noise(2)), 1e-5),
      );
    },
  );
});

describe('refusals', () => {
  const mixture = {
    kind: 'gaussian-mixture',
    standardDeviation: 1,
    sensitivities: [1],
    probabilities: [1],
  } as const;
  const truncated = {
    kind: 'truncated-poisson',
    datasetSize: 9,
    samplingRate: 0.1,
    maxBatchSize: 3,
  } as const;
  it.each([
    [under(fixedSize(gaussian(1))), /no add-remove guarantee/],
    [under(mixture, 'replace-one'), /no proof under replace-one/],
    [under(custom('opaque', 1), 'replace-one'), /Use it under add-remove/],
    [under(custom('opaque', 1), 'zero-out'), /Use it under add-remove/],
    [under(custom('stranger')), /does not know the custom event "stranger"/],
    [under({ ...truncated, event: custom('opaque', 1) }), /no proof for truncated-poisson/],
    [under(poisson(0.5, { ...truncated, event: gaussian(1) })), /no proof for poisson/],
    [
      under(poisson(0.1, composed(gaussian(1), { kind: 'laplace', noiseMultiplier: 1 }))),
      /one sampled batch/,
    ],
  ])('refuses what has no proof: %#', (mechanism, reason) => {
    const definitions = [opaqueGaussian];
    for (const accountant of [pldAccountant({ definitions }), rdpAccountant({ definitions })]) {
      expect(accountant.refusal(mechanism)).toMatch(reason);
      expect(() => accountant.epsilon(mechanism, 1e-5)).toThrow(reason);
      expect(() => accountant.delta(mechanism, 1)).toThrow(reason);
    }
  });
});

describe('composeMechanisms', () => {
  const sampled = dpsgd(1, 0.01, 100);
  const shuffled = under(repeated(3, gaussian(4)), 'zero-out');

  it('gives ε = 0 for nothing', () => {
    expect(pld.epsilon(composeMechanisms([]), 1e-5)).toBe(0);
  });

  it('never claims add-remove for a run that includes a shuffle', () => {
    expect(composeMechanisms([sampled, shuffled]).adjacency).toBe('zero-out');
    expect(composeMechanisms([shuffled, sampled]).adjacency).toBe('zero-out');
  });

  it('doubles the sensitivity of earlier releases when one is replace-one', () => {
    const both = composeMechanisms([under(gaussian(2)), under(gaussian(2), 'replace-one')]);
    expect(pld.epsilon(both, 1e-5)).toBeCloseTo(
      pld.epsilon(under(repeated(2, gaussian(1))), 1e-5),
      9,
    );
  });

  it('is not widened by a mechanism that releases nothing', () => {
    expect(composeMechanisms([sampled, dpsgd(1, 0.1, 0, 'replace-one')]).adjacency).toBe(
      'add-remove',
    );
  });

  it('refuses to read an add-remove Rényi bound as a replace-one bound', () => {
    const reserved = under({ kind: 'renyi', order: 8, divergence: 1 });
    expect(() => composeMechanisms([reserved, under(gaussian(1), 'replace-one')])).toThrow(
      /does not carry over/,
    );
  });
});
