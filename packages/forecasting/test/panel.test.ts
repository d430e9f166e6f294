import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createPanel, holdOut, panelFromRecords, seasonalNaive } from '../src';

const valuesOf = (panel) => Object.fromEntries(panel.series.map((s) => [s.id, [...s.values]]));
const records = (...rows) => rows.map(([time, value, id = 'a']) => ({ id, time, value }));
const nextTime = async (panel) =>
  new Date((await seasonalNaive({ horizon: 1 }).predict(panel)).series[0].times[0]).toISOString();

describe('createPanel', () => {
  it('takes arrays, text, gaps and channels', () => {
    const panel = createPanel([
      Float32Array.of(1, 2),
      { id: 'b', values: [' 3e1', '', null, NaN] },
    ]);
    expect(valuesOf(panel)).toEqual({ 0: [1, 2], b: [30, NaN, NaN, NaN] });
    const wide = createPanel([[null, [1, null]]]);
    expect([wide.channels, valuesOf(wide)]).toEqual([2, { 0: [NaN, NaN, 1, NaN] }]);
  });

  it.each([
    [[], 'at least one series'],
    [[1, 2, 3], 'Series "0" has no values'],
    [[[1], []], 'Series "1" has no values'],
    [[{ id: 'x', values: [1, 'n/a'] }], 'Step 1 of series "x" holds "n/a"'],
    [[[Infinity]], 'not a number'],
    [[['0x10']], 'not a number'],
    [[[true]], 'not a number'],
    [[[[1, 2], 3]], 'others have 2'],
    [
      [
        { id: 7, values: [1] },
        { id: '7', values: [1] },
      ],
      'Two series have the id "7"',
    ],
    [[{ values: [1], covariates: [1] }, [1]], 'Series "1" needs covariates'],
  ])('names the fault in %j', (input, message) => {
    expect(() => createPanel(input)).toThrow(message);
  });

  it('holds out the last steps, and names a series that is too short', () => {
    const panel = createPanel([
      [1, 2, 3],
      [4, 5],
    ]);
    expect(valuesOf(holdOut(panel, 1))).toEqual({ 0: [1, 2], 1: [4] });
    expect(() => holdOut(panel, 2)).toThrow('"1" (2)');
    expect(() => holdOut([[1, 2]], 1)).toThrow('createPanel');
  });
});

describe('panelFromRecords', () => {
  it('gives the same panel for records in any order', () => {
    const rows = records([10, 1], [15, 2], [25, 4], [20, 7, 'b'], [25, 8, 'b']);
    fc.assert(
      fc.property(fc.shuffledSubarray(rows, { minLength: 5 }), (shuffled) => {
        const panel = panelFromRecords(shuffled);
        expect(Object.entries(valuesOf(panel))).toEqual([
          ['a', [1, 2, NaN, 4]],
          ['b', [7, 8]],
        ]);
        expect([panel.interval, panel.series[1].start]).toEqual([5, 20]);
      }),
    );
  });

  it('counts events on a fixed public span', () => {
    const options = { from: 0, to: 4, interval: 1, absent: 'zero', repeated: 'sum' };
    const rows = records([1, 1], [1, 2], [3, null]);
    expect(valuesOf(panelFromRecords(rows, options))).toEqual({ a: [0, 3, 0, NaN, 0] });
    expect(valuesOf(panelFromRecords(rows, { repeated: 'mean' }))).toEqual({ a: [1.5, NaN] });
  });

  it('reads dates as UTC, and knows months', async () => {
    const hours = panelFromRecords(records(['2024-03-31 01:00', 1], ['2024-03-31T04:00+02:00', 2]));
    expect(await nextTime(hours)).toBe('2024-03-31T03:00:00.000Z');
    for (const times of [
      ['2023-12', '2024-01', '2024-03'],
      ['2023-12-31', '2024-02-29', '2024-03-31'],
    ]) {
      const months = panelFromRecords(records(...times.map((time) => [time, 1])));
      expect([months.series[0].length, await nextTime(months)]).toEqual([
        4,
        '2024-04-01T00:00:00.000Z',
      ]);
    }
  });

  it('takes fractional times', () => {
    expect(valuesOf(panelFromRecords(records([0.1, 1], [0.2, 2], [0.3, 3])))).toEqual({
      a: [1, 2, 3],
    });
  });

  it.each([
    [[], {}, 'at least one record'],
    [records([1, 1], [1, 2]), {}, 'Series "a" at 1 has two records'],
    [records([0, 1], [2, 1], [5, 1]), {}, 'at 5 falls between two steps'],
    [records([0, 1], [1, 1], [1e12, 1]), {}, 'too large'],
    [records([1, 'many']), {}, 'Record 0, of series "a", holds "many"'],
    [records(['3/4/2024', 1]), {}, 'has the time "3/4/2024"'],
    [records(['2023-02-30', 1]), {}, 'has the time'],
    [records([1, 1], ['2024-01-01', 1]), {}, 'mixes dates'],
    [records([1, 1, '']), {}, 'no id'],
    [records([1, 1], [9, 1]), { to: 5, interval: 1 }, 'outside from and to'],
    [records([1, 1]), { absent: 'zero' }, 'reveal the first and last event'],
  ])('names the fault in %j with %j', (rows, options, message) => {
    expect(() => panelFromRecords(rows, options)).toThrow(message);
  });
});
