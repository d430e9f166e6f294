import { createRandom } from '@privgrad/core';
import { checkContract } from '@privgrad/core/testing';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as samplers from '../src';

const { autoSampler, ballsInBins, cyclicPoisson, fixedSize, inOrder } = samplers;
const { perUser, poisson, shuffle, truncatedPoisson } = samplers;

const range = (count) => Array.from({ length: count }, (_, i) => i);

function start(plugin, dataSize, context = {}) {
  const random = context.random ?? createRandom(1);
  const sampler = plugin.sampler({
    dataSize,
    budget: { delta: 1e-5 },
    stepsFor: () => 100,
    preferredLaw: () => undefined,
    ...context,
    random: random.fork('plugin'),
  });
  return { ...sampler, at: (step) => sampler.draw(step, random.fork(step)) };
}

/** Pearson's test of whole outcomes against their exact chances, at about five standard errors. */
function expectLaw(outcomes, chances) {
  const counts = new Map(Object.keys(chances).map((key) => [key, 0]));
  for (const outcome of outcomes) counts.set(outcome, counts.get(outcome) + 1);
  const statistic = [...counts].reduce((sum, [key, count]) => {
    const expected = chances[key] * outcomes.length;
    return sum + (count - expected) ** 2 / expected;
  }, 0);
  expect(statistic).toBeLessThan(counts.size + 5 * Math.sqrt(2 * counts.size) + 5);
}

const subsets = (count) =>
  range(2 ** count).map((bits) => range(count).filter((i) => (bits >> i) & 1));
const key = (rows) => String(rows.toSorted());
const lawOf = (sets, chance) =>
  Object.fromEntries(sets.map((set) => [key(set), chance(set.length)]));
const batchesOf = (sampler) => range(6000).map((step) => key(sampler.at(step).rows));
const runsOf = (plugin, size, outcome) =>
  range(4000).map((seed) => outcome(start(plugin, size, { random: createRandom(seed) })));

describe.each([
  poisson({ batchSize: 8 }),
  truncatedPoisson({ batchSize: 8, maxBatchSize: 9 }),
  fixedSize({ batchSize: 8 }),
  inOrder({ batchSize: 10 }),
  shuffle({ batchSize: 10 }),
  shuffle({ batchSize: 10, once: true }),
  ballsInBins({ batchSize: 8 }),
  cyclicPoisson({ batchSize: 8, groups: 3 }),
  perUser({ users: range(64).map((row) => row % 20), batchSize: 4, maxRowsPerUser: 3 }),
  autoSampler({ batchSize: 8 }),
])('$name $settings', (plugin) => {
  it('passes the contract suites', async () => {
    await expect(checkContract(plugin, { steps: 3 })).resolves.toBeUndefined();
  });

  it('refuses a batch larger than the data', () => {
    expect(() => start(plugin, 3)).toThrow(/only 3 examples|cannot fill|64 ids for 3 rows/);
  });
});

describe('the whole law of a batch', () => {
  it('poisson: independent coins', () => {
    const law = lawOf(subsets(5), (k) => 0.4 ** k * 0.6 ** (5 - k));
    expectLaw(batchesOf(start(poisson({ batchSize: 2 }), 5)), law);
  });

  it('truncatedPoisson: the excess goes uniformly to the largest subsets', () => {
    const sampler = start(truncatedPoisson({ batchSize: 2, maxBatchSize: 2 }), 4);
    const sets = subsets(4).filter(({ length }) => length <= 2);
    expectLaw(
      batchesOf(sampler),
      lawOf(sets, (k) => (k < 2 ? 1 / 16 : 11 / 16 / 6)),
    );
    expect(sampler.at(0).padTo).toBe(2);
  });

  it('fixedSize: a uniform subset', () => {
    const sets = subsets(6).filter(({ length }) => length === 3);
    expectLaw(
      batchesOf(start(fixedSize({ batchSize: 3 }), 6)),
      lawOf(sets, () => 1 / 20),
    );
  });

  it('shuffle: a uniform order in each epoch', () => {
    const sampler = start(shuffle({ batchSize: 2 }), 3);
    const orders = range(3000).map((e) =>
      [2 * e, 2 * e + 1].flatMap((s) => sampler.at(s).rows).join(''),
    );
    const all = ['012', '021', '102', '120', '201', '210'];
    expectLaw(orders, Object.fromEntries(all.map((order) => [order, 1 / 6])));
  });

  it('ballsInBins: each row picks its bin alone', () => {
    const outcomes = runsOf(ballsInBins({ batchSize: 1 }), 3, (s) => key(s.at(1).rows));
    expectLaw(
      outcomes,
      lawOf(subsets(3), (k) => (1 / 3) ** k * (2 / 3) ** (3 - k)),
    );
  });

  it('cyclicPoisson: a row keeps to one group', () => {
    const outcome = (s) =>
      range(3)
        .map((step) => Number(s.at(step).rows.includes(0)))
        .join('');
    const chances = { '000': 3 / 8, '010': 1 / 4, '100': 1 / 8, '001': 1 / 8, '101': 1 / 8 };
    expectLaw(runsOf(cyclicPoisson({ batchSize: 1, groups: 2 }), 4, outcome), chances);
  });

  it('perUser: people join whole, with a uniform subset of their rows', () => {
    const sampler = start(
      perUser({ users: ['a', 7, 'a', '7', 'a'], batchSize: 1, maxRowsPerUser: 2 }),
      5,
    );
    const ofA = [[], [0, 2], [0, 4], [2, 4]];
    const entries = ofA.flatMap((rows) =>
      [[], [1, 3]].map((other) => [key([...rows, ...other]), rows.length === 0 ? 1 / 4 : 1 / 12]),
    );
    expectLaw(batchesOf(sampler), Object.fromEntries(entries));
    expect(sampler).toMatchObject({ law: { kind: 'poisson', rate: 0.5 }, units: 2 });
  });
});

describe('samplers', () => {
  it('use every row once in an epoch, at any size', () => {
    const kinds = fc.constantFrom(inOrder, shuffle, ballsInBins);
    const size = fc.integer({ min: 1, max: 60 });
    fc.assert(
      fc.property(kinds, size, size, (kind, a, b) => {
        const { at, stepsPerEpoch } = start(kind({ batchSize: Math.min(a, b) }), Math.max(a, b));
        const rows = range(stepsPerEpoch).flatMap((step) => at(stepsPerEpoch + step).rows);
        expect(rows.sort((x, y) => x - y)).toEqual(range(Math.max(a, b)));
      }),
    );
  });

  it('draw from a trillion rows with work proportional to the batch', () => {
    for (const kind of [poisson, fixedSize]) {
      const { rows } = start(kind({ batchSize: 100 }), 1e12).at(0);
      expect(Math.abs(rows.length - 100)).toBeLessThan(50);
      expect(Math.max(...rows)).toBeGreaterThan(0.9e12);
    }
  });

  it('keep the number of examples out of a run with a fixed rate, or say so', () => {
    const [a, b] = [99, 100].map((size) => start(poisson({ batchSize: 10, rate: 0.1 }), size));
    for (const field of ['law', 'divisor', 'stepsPerEpoch', 'notes'])
      expect(a[field]).toEqual(b[field]);
    expect(a.notes.join()).not.toContain('public');
    expect(start(poisson({ batchSize: 10 }), 99).notes.join()).toContain('treated as public');
  });

  it('derive the largest batch from ε and δ', () => {
    const context = { budget: { epsilon: 3, delta: 1e-5 }, stepsFor: () => 14_062 };
    expect(start(truncatedPoisson({ batchSize: 256 }), 60_000, context).law.maxBatchSize).toBe(395);
  });

  it('follow the law that another plugin prefers', () => {
    for (const law of [
      { kind: 'cyclic-poisson', groups: 4, rate: 0.4 },
      { kind: 'balls-in-bins', bins: 9 },
      { kind: 'epochs', stepsPerEpoch: 10, sameOrder: true },
    ]) {
      expect(start(autoSampler({ batchSize: 10 }), 100, { preferredLaw: () => law }).law).toEqual(
        law,
      );
    }
  });

  it('name bad options', () => {
    expect(() => poisson({ batchSize: 2.5 })).toThrow('batchSize must be a whole number above 0');
    expect(() => poisson({ batchsize: 2 })).toThrow('no option "batchsize"');
    expect(() => poisson({ batchSize: 2, rate: 2 })).toThrow('at most 1');
    expect(() => truncatedPoisson({ batchSize: 8, maxBatchSize: 7 })).toThrow('at least 8');
    expect(() => start(perUser({ users: ['a', NaN], batchSize: 1 }), 2)).toThrow(
      'Row 1 has no user',
    );
    expect(() => start(perUser({ users: ['a', 'a'], batchSize: 2 }), 2)).toThrow('only 1 people');
  });
});
