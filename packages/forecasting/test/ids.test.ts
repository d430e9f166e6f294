import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createPanel, panelFromRecords } from '../src';

const recordsOf = (ids) => ids.map((id, time) => ({ id, time, value: time }));
const arraysOf = (ids) => ids.map((id) => ({ id, values: [1] }));

describe('ids', () => {
  it.each([
    ['Flat-a', 'FLAT-A'],
    ['ward 3', ' ward\u00A0 3'],
    ['ward 3', 'ward3'],
    ['Zürich', 'Zu\u0308rich'],
    ['A1', 'Ａ１'],
    ['Straße', 'STRASSE'],
    ['north', 'nor\u200Bth'],
    ['007', 7],
    ['7', '7.0'],
    ['0', '0.0'],
  ])('%j and %j are one series', (...ids) => {
    expect(panelFromRecords(recordsOf(ids)).series.map(({ values }) => [...values])).toEqual([
      [0, 1],
    ]);
    expect(() => createPanel(arraysOf(ids))).toThrow(/name one series/);
    const overlapping = ids.map((id) => ({ id, time: 0, value: 1 }));
    expect(() => panelFromRecords(overlapping)).toThrow(/two records.*name one series/);
  });

  it.each([
    ['1.1', '1.10'],
    ['1 11', '11 1'],
    ['70', '7'],
    ['-1', '1'],
    ['12345678901234567890', '12345678901234567891'],
    ['Müller', 'Muller'],
  ])('%j and %j are two', (...ids) => {
    expect(panelFromRecords(recordsOf(ids)).series).toHaveLength(2);
    expect(createPanel(arraysOf(ids)).series).toHaveLength(2);
  });

  it('are spelled and sorted alike in any order of the records', () => {
    const records = recordsOf(['b', 'a', 'B', 'A', 'c']);
    const property = fc.property(fc.shuffledSubarray(records, { minLength: 5 }), (shuffled) => {
      expect(panelFromRecords(shuffled).series.map(({ id }) => id)).toEqual(['A', 'B', 'c']);
    });
    fc.assert(property, { seed: 1 });
  });
});
