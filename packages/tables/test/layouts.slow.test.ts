import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readPanel } from '../src/series/panel';
import { csv, scratch } from './helpers';

const { fresh, save } = scratch();
const FILE = fresh();
const read = (text, options = {}) => readPanel(save(text, FILE), options);
const valuesOf = (text, options) =>
  read(text, options).series.map(({ id, values }) => [id, ...values]);
const BOTH = [
  ['a', 1, 5, 3],
  ['b', 4, 2, 6],
];
const wide = (corner, [x, y, z]) => `${corner},a,b\n${x},1,4\n${y},5,2\n${z},3,6\n`;

describe('labels of periods', () => {
  const LABELS = [
    ['2015Q3', '2015Q4', '2016Q1'],
    ['Q4 2015', 'Q1 2016', 'Q2 2016'],
    ['2020-W52', '2020-W53', '2021-W01'],
    ['2021-W51', '2021-W52', '2022-W01'],
    ['Nov-19', 'Dec-19', 'Jan-20'],
    ['2019M11', '2019M12', '2020M01'],
    ['FY2019', 'FY2020', 'FY2021'],
    ['2011-12', '2012-13', '2013-14'],
    ['week 9', 'week 10', 'week 11'],
  ];

  it.each(LABELS)('%s is a time in every layout', (x, y, z) => {
    expect(valuesOf(wide('period', [x, y, z]))).toEqual(BOTH);
    expect(valuesOf(wide('when', [x, y, z]))).toEqual(BOTH);
    expect(valuesOf(`who,${x},${y},${z}\na,1,5,3\nb,4,2,6\n`)).toEqual(BOTH);
    const long = BOTH.flatMap(([id, ...v]) => [z, y, x].map((t, i) => [id, t, v[2 - i]]));
    expect(valuesOf(csv([['who', 'when', 'n'], ...long]))).toEqual(BOTH);
  });

  it('follows counted and recurring labels in a column that is named as a time', () => {
    expect(valuesOf(wide('month', ['Nov', 'Dec', 'Jan']))).toEqual(BOTH);
    expect(valuesOf(wide('period', ['P09', 'P10', 'P11']))).toEqual(BOTH);
    expect(valuesOf('quarter,a\nQ3,1\nQ4,2\nQ1,3\nQ2,4\nQ3,5\n')).toEqual([['a', 1, 2, 3, 4, 5]]);
  });

  it('leaves a gap for a period that has no row', () => {
    expect(valuesOf(wide('quarter', ['2015Q3', '2015Q4', '2016Q2']))[0]).toEqual([
      'a',
      1,
      5,
      NaN,
      3,
    ]);
  });

  it.each([
    ['Jan-30', 'Jan-31', 'Feb-01'],
    ['spring', 'summer', 'autumn'],
    ['Nov', 'Jan', 'Dec'],
  ])('%s needs --layout wide to be taken in the order of the rows', (...labels) => {
    expect(() => read(wide('period', labels))).toThrow(/--layout wide/);
    expect(valuesOf(wide('period', labels), { layout: 'wide' })).toEqual(BOTH);
  });

  it('does not take a mistyped month for a year', () => {
    expect(() =>
      read(wide('month', ['2024-11', '2024-12', '2024-13']), { repeated: 'sum' }),
    ).toThrow(/"2024-13"/);
  });
});

it.each([
  'date,ax9,Ax9\n2024-01-01,1,4\n2024-01-02,5,2\n',
  'id,2024-01-01,2024-01-02\nax9,1,5\nAx9,4,2\n',
  'ax9,1,5\nAx9,4,2\n',
  'id,t,n\nax9,0,1\nax9,1,5\nAx9,0,4\nAx9,1,2\n',
])('keeps ids apart that differ in letter case, on request: %j', (text) => {
  expect(() => read(text)).toThrow(/--exact-ids/);
  expect(valuesOf(text, { exactIds: true }).sort()).toEqual([
    ['Ax9', 4, 2],
    ['ax9', 1, 5],
  ]);
});

it('asks which column is the id when a numeric one may be the person', () => {
  const text = 'date,customer_id,kind,amount\n2024-01-01,7,food,1\n2024-01-01,8,fuel,2\n';
  expect(() => read(text, { value: 'amount' })).toThrow(/--id COLUMN/);
});

it('refuses a row of totals under an index with no name', () => {
  expect(() => read(wide('', [0, 1, 'Total']), { layout: 'wide' })).toThrow(/seems to sum/);
});

it('reads week_no as the time, and not as an id', () => {
  expect(valuesOf(wide('week_no', [1, 2, 3]))).toEqual(BOTH);
});

it('takes no column of values for the ids, though it is the only one left', () => {
  const text = (name) => `date,flu,${name}\n2024-01-01,1,7\n2024-01-02,5,7\n2024-01-03,3,7\n`;
  expect(() => read(text('measles'), { value: 'flu' })).toThrow(/--id COLUMN/);
  expect(valuesOf(text('ward'), { value: 'flu' })).toEqual([['7', 1, 5, 3]]);
});

describe('a layout or a header in doubt', () => {
  it.each([
    ['unknown labels', wide('term', ['x', 'y', 'z']), /--layout/, { layout: 'wide' }],
    ['an unnamed index', wide('', [0, 1, 2]), /--layout/, { layout: 'wide' }],
    [
      'a counter with another name',
      wide('reading_no', [1, 2, 3]),
      /--layout/,
      { time: 'reading_no' },
    ],
    ['a named total', 'home,v1,v2,Total kWh\na,1,5,6\nb,4,2,6\n', /"Total kWh" seems to sum/],
    ['a counter, and series named by a letter', 'id,h1,h2\n1,1,4\n2,5,2\n3,3,6\n', /--layout/],
    [
      'a total among totals',
      'home,total_1,total_2,total\na,1,5,6\nb,4,2,6\n',
      /"total" seems to sum/,
    ],
    ['a row of totals', wide('month', ['Jan', 'Feb', 'Total']), /"Total" seems to sum/],
    ['steps called t1, t2', wide('id', ['t1', 't2', 't3']), /--layout/, { time: 'id' }],
    ['variables called x1, x2', 'id,x1,x2\n1,1,4\n2,5,2\n3,3,6\n', /--layout/],
    ...['All', 'GrandTotal'].map((name) => [
      name,
      `home,v1,v2,${name}\na,1,5,6\nb,4,2,6\n`,
      /seems to sum/,
    ]),
    ['row numbers', wide('id', [1, 2, 3]), /--layout/, { time: 'id' }],
    ['no time', 'a,b\n1,4\n5,2\n3,6\n', /--layout/, { layout: 'wide' }],
    ['no time or header', '1,4\n5,2\n3,6\n', /--layout/, { layout: 'wide', columns: ['a', 'b'] }],
    [
      'dates and no header',
      '2024-01-01,1,4\n2024-01-02,5,2\n2024-01-03,3,6\n',
      /--columns/,
      { columns: ['day', 'a', 'b'] },
    ],
    [
      'quarters and no header',
      '2015Q1,1,4\n2015Q2,5,2\n2015Q3,3,6\n',
      /--columns/,
      { columns: ['q', 'a', 'b'] },
    ],
    [
      'unknown labels on top',
      'who,x,y,z\na,1,5,3\nb,4,2,6\n',
      /--layout/,
      { layout: 'lines', header: true },
    ],
    ['years on top', 'who,2021,2022,2023\na,1,5,3\nb,4,2,6\n', /--header/, { header: true }],
    ['a padded title', 'Loads,,,\na,1,5,3\nb,4,2,6\n', /--skip/, { skip: 1 }],
    ...[
      ['household,start', '2015Q1,2015Q2,2015Q3'],
      ['start,customer', 'm1,m2,m3'],
      ['number,joined', '00:00,00:30,01:00'],
    ].map(([first, labels]) => {
      const cells = (n) =>
        [1000 + n, `2020-01-0${n}`][first.startsWith('start') ? 'reverse' : 'slice']();
      const lines = [1, 2, 3, 4].map((n) => `${cells(n)},${n},5,${2 * n}\n`);
      return [
        `a line for each series under ${first}`,
        `${first},${labels}\n${lines.join('')}`,
        /--layout/,
      ];
    }),
    ...['v1,v2,v3', '1,2,3'].map((labels) => [
      `a start date and the steps ${labels}`,
      `start,${labels}\n2020-01-01,1,5,3\n2020-01-02,4,2,6\n`,
      /--layout|--header/,
    ]),
    ['a column of totals', 'home,Jan,Feb,Total\na,1,5,6\nb,4,2,6\n', /"Total" seems to sum/],
    ['times both ways', 'year,Jan,Feb\n2020,1,2\n2021,3,4\n', /--layout/],
  ])('%s', (_, text, remedy, flags) => {
    expect(() => read(text)).toThrow(remedy);
    if (flags) expect(valuesOf(text, flags)).toEqual(BOTH);
  });

  it.each([
    ['71,84\n75,82\n', { layout: 'wide' }],
    ['unknown,71,84\n2024-01-02,75,82\n2024-01-03,75,82\n', {}],
    [',71,84\n2024-01-02,75,82\n2024-01-03,75,82\n', {}],
    ['2024-01-01,71,84\n2024-01-02,75,82\n', { time: '2024-01-01' }],
    ['ward,day,n\nnorth,2024-01-01,71\nnorth,2024-01-02,84\n', { id: 'north' }],
    ['north,2024-01-01,71\nnorth,2024-01-02,84\n', { id: 'north', value: '71' }],
    ['north,2024-01-01,71\nnorth,2024-01-02,84\n', { id: 'ward' }],
  ])('makes no value a name, and quotes none %#', (text, options) => {
    expect(() => read(text, options)).toThrow(/file-\d+: (?!.*(71|84))/);
  });

  it.each([
    ['numbered meters', 'date,101,205\n2024-01-01,1,4\n2024-01-02,5,2\n', ['101', '205']],
    ['one series with an unnamed time', ',a\n2024-01-01,1\n2024-01-02,5\n', ['a']],
    ['one long series', 'ward,date,n\na,2024-01-01,1\na,2024-01-02,5\n', ['a']],
    ['numbered columns', 'V1,V2,V3\nH1,1,5\nH2,4,2\n', ['H1', 'H2']],
    ['numbered stores', 'store,d_1,d_2\n7,1,5\n8,4,2\n', ['7', '8']],
    ['a title that is set apart', 'Daily loads,,\n,,\na,1,5\nb,4,2\n', ['a', 'b']],
  ])('is not in doubt with %s', (_, text, ids) => {
    expect(read(text).series.map(({ id }) => id)).toEqual(ids);
  });
});

describe('two spellings of a name', () => {
  it('are joined in a long table', () => {
    const text = 'home,day,n\nFlat a,1,1\nFLAT A,2,5\nflata,3,3\n007,1,4\n7,2,2\n7.0,3,6\n';
    expect(valuesOf(text)).toEqual([
      ['007', 4, 2, 6],
      ['FLAT A', 1, 5, 3],
    ]);
  });

  it.each([
    'home,day,n\nflat,1,1\nFLAT,1,5\n',
    'day,07,7\n1,1,4\n2,5,2\n',
    'flat,1,5,3\nFLAT,4,2,6\n',
    'id,2024-01-01,2024-01-02\nflat,1,5\nFLAT,4,2\n',
  ])('are refused where they overlap %#', (text) => {
    expect(() => read(text)).toThrow(/name one series/);
  });
});

describe('empty cells', () => {
  const RAGGED = 'id,v1,v2,v3,v4\na,1,5,,\nb,4,2,,\nc,7,7,8,9\n';
  const lengths = (text, options) => read(text, options).series.map(({ length }) => length);

  it('are padding only if a flag says so', () => {
    expect(() => read(RAGGED)).toThrow(/--trailing/);
    expect(lengths(RAGGED, { trailing: 'padding' })).toEqual([2, 2, 4]);
    expect(lengths(RAGGED, { trailing: 'gaps' })).toEqual([4, 4, 4]);
    expect(lengths(RAGGED.replaceAll(',,', ''))).toEqual([2, 2, 4]);
  });

  it('keep their step in a wide table with no times', () => {
    expect(valuesOf('a,b\n1,4\n,\n3,6\n', { layout: 'wide' })[0]).toEqual(['a', 1, NaN, 3]);
    expect(valuesOf('a\n1\n\n3\n', { layout: 'wide' })).toEqual([['a', 1, NaN, 3]]);
    expect(() => read('a,b\n1,4\n,\n', { layout: 'wide' })).toThrow(/write NA/);
  });
});

describe('the decimal mark', () => {
  const long = (series) =>
    csv(
      [
        ['id', 'time', 'n'],
        ...series.flatMap(([id, cell], s) => [0, 1, 2, 3].map((t) => [id, 4 * s + t, cell])),
      ],
      ';',
    );
  const doubtful = ['z', '2.500'];

  it('is not settled by one series, however it is spelled', () => {
    const text = long([['ab', '0,5'], ['AB', '0,5'], ['a b', '0,5'], doubtful]);
    expect(() => read(text, { unit: 'series' })).toThrow(/too few other series.*--decimal/);
    const three = long([['a', '0,5'], ['b', '0,5'], ['c', '0,5'], doubtful]);
    expect(valuesOf(three, { unit: 'series' })[3][1]).toBe(2500);
  });

  it('is settled by more steps than two units hold', () => {
    const text = long([['a', '0,5'], doubtful]);
    expect(valuesOf(text, { unit: 'event' })[1][1]).toBe(2500);
    expect(() => read(text, { unit: { anySteps: 2 } })).toThrow(/--decimal/);
  });

  it('of the times is not settled by values', () => {
    const text = 'time;a;b;c\n1.001;0,5;0,5;0,5\n1.002;0,5;0,5;0,5\n1.003;0,5;0,5;0,5\n';
    expect(() => read(text)).toThrow(/"1.001".*--decimal/);
  });
});

it('replacing a unit changes nothing public, and no other value', () => {
  const ids = ['a a', 'b', 'c', 'd', 'e'];
  const steps = (grid) => grid[0].map((_, t) => t);
  const day = (t) => `2024-01-0${t + 1}`;
  const lines = (grid) => grid.map((values, s) => [ids[s], ...values]);
  const across = (grid, time) => [
    [...(time ? ['when'] : []), ...ids.slice(0, grid.length)],
    ...steps(grid).map((t) => [...(time ? [time(t)] : []), ...grid.map((values) => values[t])]),
  ];
  const long = (grid) =>
    lines(grid).flatMap(([id, ...values]) => values.map((v, t) => [id, day(t), v]));
  const files = [
    [lines],
    [lines, { layout: 'lines' }],
    [lines, { noHeader: true }],
    [(grid) => lines(grid).map((row) => [...row, ''])],
    [(grid) => lines(grid).map((row, s) => row.slice(0, s % 2 ? -1 : undefined))],
    [(grid) => lines(grid).toSpliced(1, 0, [])],
    [(grid) => [['id', ...steps(grid).map((t) => `v${t}`)], ...lines(grid)]],
    [(grid) => [['who', ...steps(grid).map(day)], ...lines(grid)]],
    [(grid) => across(grid, day)],
    [(grid) => across(grid, (t) => `2015Q${t + 1}`)],
    [(grid) => across(grid, day).slice(1)],
    [(grid) => across(grid).slice(1)],
    // A first row of words is a header by any test, so this file has none.
    [
      (grid) =>
        across(grid)
          .slice(1)
          .map((row) => row.map((c) => c.replace('offline', 'NA'))),
      { layout: 'wide' },
    ],
    [across, { layout: 'wide' }],
    [(grid) => [['who', 'when', 'n'], ...long(grid)]],
    [long, { columns: ['id', 'time', 'value'] }],
  ];
  const cell = fc.oneof(
    { weight: 12, arbitrary: fc.constantFrom('', '', 'NA', '1', '2', '3', '1,5', '1.5') },
    { weight: 2, arbitrary: fc.constantFrom('1.234', '1,234') },
    { weight: 1, arbitrary: fc.constantFrom('offline', '2024-01-01') },
  );
  const series = fc.oneof(
    fc.array(cell, { minLength: 4, maxLength: 4 }),
    cell.map((c) => Array(4).fill(c)),
  );
  const unit = fc.constantFrom(['event', 1], [{ adjacentSteps: 2 }, 2], ['series', 4]);
  let compared = 0;
  const property = fc.property(
    fc.array(series, { minLength: 1, maxLength: 5 }),
    series,
    fc.nat(),
    fc.nat(),
    unit,
    fc.constantFrom(',', ';'),
    fc.constantFrom(...files),
    (grid, other, which, from, [unit, span], delimiter, [write, options]) => {
      const [s, first] = [which % grid.length, from % (5 - span)];
      const changes = (t) => t >= first && t < first + span;
      const neighbour = grid.with(
        s,
        grid[s].map((value, t) => (changes(t) ? other[t] : value)),
      );
      const rest = (cells) => {
        const rows = write(cells).map((row) =>
          row.map((c) => (c.includes(delimiter) ? `"${c}"` : c)),
        );
        const panel = read(csv(rows, delimiter), { ...options, unit });
        const hide = ({ id, values }) =>
          [...values].map((v, t) => (id === ids[s] && changes(t) ? 0 : v));
        return { ...panel, series: panel.series.map((one) => ({ ...one, values: hide(one) })) };
      };
      let both;
      try {
        both = [grid, neighbour].map(rest);
      } catch {
        return;
      }
      expect(both[1]).toEqual(both[0]);
      expect(ids).toEqual(expect.arrayContaining(both[0].series.map(({ id }) => id)));
      compared++;
    },
  );
  fc.assert(property, { numRuns: 1500, seed: 1 });
  expect(compared).toBeGreaterThan(300);
});
