import { readFileSync } from 'node:fs';
import { pldAccountant } from '@privgrad/accounting';
import { gaussianDelta } from '@privgrad/accounting/numerics';
import { createRandom } from '@privgrad/core';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createCounter } from '../src/schema/counts';
import { codesOf, denseRows } from '../src/schema/encode';
import { estimateSchema } from '../src/schema/estimate';
import { countsMechanism, thresholdedCountsDefinition } from '../src/schema/event';
import { parseSchema } from '../src/schema/parse';
import { HEADER, patients } from './helpers';

const conventions = { decimal: 'point', dates: 'dmy' };
const tableOf = (rows, names = HEADER) => ({ names, rows, conventions });
const counterOf = (seed, noiseMultiplier = 4) =>
  createCounter({ noiseMultiplier, exposure: 1e-8 }, createRandom(seed));
const FIXTURE = JSON.parse(readFileSync(new URL('fixtures/schema-v1.json', import.meta.url)));
const ROWS = patients(1000);

describe('a schema file', () => {
  it('of version 1 encodes rows as it always did', () => {
    const schema = parseSchema(FIXTURE);
    const table = tableOf([
      ['Ill', '75', '99', 'ZÜRICH', '2020-01-01', ''],
      ['Ill', '?', '1,5', 'East', 'soon', ''],
    ]);
    const codes = schema.features.map((column) => codesOf(table, column));
    expect([...denseRows(schema.features, codes, [0, 1])]).toEqual([
      ...[1, 3, 0, 0, 1, -2],
      ...[0, -0.5, 0, 0, 0, 0],
    ]);
    expect(parseSchema(JSON.parse(JSON.stringify(schema)))).toEqual(schema);
  });

  it.each([
    [{ version: 2 }, /version is 2/],
    [{ features: [] }, /at least one/],
    [{ features: [FIXTURE.target] }, /twice/],
    [{ features: [{ name: 'a', kind: 'number', min: 1, max: 1 }] }, /min below max/],
    [{ features: [{ name: 'a', kind: 'number', min: 1, maximum: 2 }] }, /"maximum"/],
    [{ features: [{ name: 'a', kind: 'category', categories: ['x', ' X'] }] }, /twice/],
  ])('is refused with %j', (change, message) => {
    expect(() => parseSchema({ ...FIXTURE, ...change })).toThrow(message);
  });
});

describe('noisy counts', () => {
  it('have the noise that their share pays for', () => {
    const { bins } = counterOf(1, 6)([], 20_000, 0.25);
    expect(Math.sqrt(bins.reduce((sum, n) => sum + n * n, 0) / bins.length)).toBeCloseTo(12, 0);
  });

  it('draw fresh noise each time, and stop at the budget', () => {
    const counter = counterOf(1);
    expect(counter([], 9, 0.5).bins).not.toEqual(counter([], 9, 0.5).bins);
    expect(() => counter([], 9, 0.01)).toThrow(/budget/);
  });

  it('show the key of one row as often as is charged', () => {
    const lone = Array.from({ length: 40_000 }, (_, i) => `key ${i}`);
    const counter = createCounter({ noiseMultiplier: 1, exposure: 0.1 }, createRandom(2));
    expect(counter(lone, 0, 0.5).keys.length / lone.length).toBeCloseTo(0.05, 2);
  });

  it('are charged the Gaussian curve plus that chance', () => {
    const accountant = pldAccountant({ definitions: [thresholdedCountsDefinition] });
    const once = countsMechanism({ noiseMultiplier: 3, exposure: 1e-6 });
    const twice = { ...once, event: { kind: 'repeated', count: 2, event: once.event } };
    const exact = 1 - (1 - 1e-6) ** 2 * (1 - gaussianDelta(2, Math.SQRT2 / 3));
    expect(accountant.delta(twice, 2)).toBeGreaterThanOrEqual(exact);
    expect(accountant.delta(twice, 2)).toBeLessThan(1.05 * exact);
    expect(accountant.epsilon(once, 0.9e-6)).toBe(Infinity);
  });
});

describe('an estimated schema', () => {
  it('finds kinds, classes and scales', () => {
    const { target, features } = estimateSchema(tableOf(ROWS), counterOf(1));
    expect(target.categories).toEqual(['Ill', 'Well']);
    expect(features.map(({ kind }) => kind).join()).toBe('number,number,category,date,number');
    expect(features[2].categories).toEqual(['north', 'south', 'zürich']);
    expect(Math.abs(features[0].center - 49.5)).toBeLessThan(5);
    expect(Math.abs(features[0].scale - 60 / Math.sqrt(12))).toBeLessThan(5);
  });

  it('tells numbered classes from quantities', () => {
    const kindOf = (target, task) => {
      const table = tableOf(
        ROWS.map((row) => [target(row), row[3]]),
        ['y', 'ward'],
      );
      return estimateSchema(table, counterOf(1), task).target.kind;
    };
    expect(kindOf((row) => `${row[1] % 3}.0`)).toBe('category');
    expect(kindOf((row) => `${row[1] % 3}`, 'regression')).toBe('number');
    expect(kindOf((row) => row[1])).toBe('number');
    expect(kindOf((row) => (row[1] < 60 ? '0' : row[5]))).toBe('number');
  });

  it('shows nothing that is rare, even in the first rows', () => {
    const odd = [
      ['ILL', 'secret', '9e14', 'secret', '1900-01-01', '-5'],
      ['secret', '1', '1', 'NORTH', 'secret', '1'],
    ];
    const names = [...HEADER, 'patient'];
    const rows = [...odd, ...ROWS].map((row, i) => [...row, `secret ${i}`]);
    for (let seed = 0; seed < 5; seed++) {
      const schema = estimateSchema(tableOf(rows, names), counterOf(seed));
      expect(JSON.stringify(schema)).not.toMatch(/secret|ILL|NORTH|patient/);
      expect(schema.features[1].max).toBeLessThan(20);
      expect(schema.features[4].min).toBeGreaterThan(0);
    }
  });

  // If the releases are the same, so must be the schema and every question asked of the shared rows.
  it('sees a neighbouring table only through counts that one row moves by 1', () => {
    const rows = ROWS.slice(0, 400);
    const calls = [];
    const real = counterOf(3, 1);
    const schema = estimateSchema(tableOf(rows), (...call) => {
      calls.push([...call, real(...call)]);
      return calls.at(-1)[3];
    });
    const cell = fc.oneof(fc.string(), fc.constantFrom('', 'ILL', '-1e300', '1,5', '1/1/1901'));
    const extra = fc.array(cell, { minLength: HEADER.length, maxLength: HEADER.length });
    const property = fc.property(extra, (row) => {
      let at = 0;
      const replayed = estimateSchema(tableOf([row, ...rows]), (places, bins, share) => {
        const [before, ...terms] = calls[at++];
        expect(places.length - before.length).toBeLessThanOrEqual(1);
        expect([places.slice(-before.length), bins, share]).toEqual([before, terms[0], terms[1]]);
        return terms[2];
      });
      expect(replayed).toEqual(schema);
    });
    fc.assert(property, { numRuns: 25 });
  });

  it('does not depend on the order of the rows', () => {
    const [forward, backward] = [ROWS, ROWS.toReversed()].map((rows) =>
      counterOf(4)(
        rows.map((row) => row[3]),
        0,
        1,
      ),
    );
    expect(backward).toEqual(forward);
  });
});
