import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { numberOf, timeOf } from '../src/read/cells';
import { readTable } from '../src/read/table';
import { HEADER, csv, patients, scratch } from './helpers';

const { fresh, save } = scratch();
const FILE = fresh();
const ROWS = patients(30);
const WORDS = [
  ['Ann Lee', 'North', 'flu'],
  ['Bo Chan', 'South', 'gout'],
  ['Cy Dunn', 'North', 'flu'],
  ['Di Eden', 'South', 'gout'],
  ['Ed Ford', 'North', 'gout'],
];
const read = (text, target, options) =>
  readTable(save(text, FILE), { columns: [target], othersExcept: [] }, options);

function refusal(...args) {
  try {
    read(...args);
  } catch (error) {
    return error.message.replace(FILE, '');
  }
  throw new Error('The file was accepted.');
}

describe('a row of data is never the header', () => {
  const json = ROWS.map(([y, age]) => JSON.stringify({ y, age, ward: 'North' })).join('\n');
  const unique = ['rare', 'withheld', 'private', 'East', 'later', 'waived'];

  it.each([
    ['a class as the target', csv([HEADER, ...ROWS]), 'Ill', {}, /no column "Ill".*"outcome"/],
    [
      'a class that one row of words has',
      csv([HEADER, ...ROWS, unique, ...ROWS]),
      'rare',
      {},
      /line 1/,
    ],
    ['no header', csv(ROWS), ROWS[0][0], {}, /--columns/],
    [
      'no header, and a class of one row',
      csv([['rare', ...ROWS[0].slice(1)], ...ROWS]),
      'rare',
      {},
      /--columns/,
    ],
    [
      'no header, and a first row with words in place of numbers',
      csv([
        ['Jane Roe', 'Blank', 'Sealed', 'flu'],
        ...WORDS.map(([who, , ill], i) => [who, i, 9 * i, ill]),
      ]),
      'flu',
      {},
      /--columns/,
    ],
    ['no header, and a wrong name', csv(ROWS), 'outcome', {}, /--columns/],
    ['all text', csv(WORDS), 'flu', {}, /--columns/],
    [
      'all text, and nothing recurs',
      csv([['Flo Gray', 'East', 'rare'], ...WORDS]),
      'rare',
      {},
      /--columns/,
    ],
    ['codes', 'P01,rare\nP02,flu\nP03,flu\n', 'rare', {}, /--columns/],
    ['no numbers in the first row', 'unknown,rare\n31,flu\n47,flu\n', 'rare', {}, /--columns/],
    ['one line too many skipped', csv([HEADER, ...ROWS]), ROWS[0][0], { skip: 1 }, /--skip/],
    ['a wrong delimiter', csv(ROWS), 'Ill', { delimiter: ';' }, /--delimiter/],
    ['JSON Lines', json, 'y', { noQuotes: true }, /JSON/],
  ])('%s', (_, text, target, options, remedy) => {
    const message = refusal(text, target, options);
    expect(message).toMatch(remedy);
    expect(message).not.toMatch(/North|South|Zürich|East|Lee|P01|2024|withheld/);
  });

  it('whatever cell is named, and whatever is skipped', () => {
    const kinds = [
      fc.constantFrom('flu', 'gout', 'NA', ''),
      fc.constantFrom('North', 'South', 'East'),
      fc.oneof(fc.nat(99).map(String), fc.constantFrom('', 'unknown', '<5')),
      fc.nat(999).map((n) => `P${n}`),
    ];
    const table = fc
      .shuffledSubarray(kinds, { minLength: 2 })
      .chain((chosen) => fc.array(fc.tuple(...chosen), { minLength: 40, maxLength: 40 }));
    const property = fc.property(
      table,
      fc.boolean(),
      fc.nat(2),
      fc.nat(9),
      fc.nat(1),
      (rows, headed, skip, row, column) => {
        fc.pre(rows[row][column] !== '');
        const header = ['alpha', 'beta', 'gamma', 'delta'].slice(0, rows[0].length);
        expect(() =>
          read(csv(headed ? [header, ...rows] : rows), rows[row][column], { skip }),
        ).toThrow();
      },
    );
    fc.assert(property, { numRuns: 300, seed: 1 });
  });
});

describe('a true header', () => {
  it.each([
    ['all text', csv([['Full name', 'region', 'illness'], ...WORDS]), 'illness'],
    ['a class named as its column', 'age,bmi,smoker\n31,22,smoker\n47,25,never\n', 'smoker'],
    ['years as names', 'y,2021,2022,2023\n1,5,6,9\n0,7,3,2\n', 'y'],
    ['a name that is also a gap', 'Na,Mg,y\n13,4,a\n12,3,b\n', 'y'],
    ['a title with a comma', 'Doses, by age\nage,y\n31,2\n47,5\n', 'y'],
    ['notes as wide as the table', 'Source,Registry\n\nage,y\n31,2\n47,5\n', 'y'],
    ['a padded title', 'Doses,,\nYear,2024,\nage,dose,y\n31,2,a\n47,5,b\n', 'y'],
  ])('needs no flag: %s', (_, text, target) => {
    const { names, rows } = read(text, target);
    expect([names[0], rows.length]).toEqual([target, text.includes('Lee') ? 5 : 2]);
  });

  it('is settled by the flags that the refusal names', () => {
    const text = 'Spectra\n410,560,y\n0.2,0.4,a\n0.3,0.1,b\n';
    expect(refusal(text, 'y')).toContain('--skip 1 --header');
    expect(read(text, 'y', { skip: 1, header: true }).names).toEqual(['y', '410', '560']);
    expect(() => read(csv([HEADER, ...ROWS]), 'Ill', { header: true })).toThrow(/no column "Ill"/);
  });

  it('needs no flag where the model names the columns', () => {
    const file = save('410,560\n0.2,0.4\n');
    expect(readTable(file, { columns: ['560', '410'] }).rows).toEqual([['0.4', '0.2']]);
  });
});

describe('a table with no header', () => {
  const expected = read(csv([HEADER, ...ROWS]), 'age');
  const columns = HEADER;

  it.each([
    ['is named by --columns', csv(ROWS), { columns }],
    ['has any delimiter', csv(ROWS, ';'), { columns }],
    [
      'may restate the names',
      csv([HEADER.map((name) => name.toUpperCase()), ...ROWS]),
      { columns },
    ],
    ['may be a renamed one', csv([[...'abcdef'], ...ROWS]), { columns, header: true }],
  ])('%s', (_, text, options) => expect(read(text, 'age', options)).toEqual(expected));

  it('has numbered columns with --no-header', () => {
    expect(read(csv(ROWS), '2', { noHeader: true })).toEqual({ ...expected, names: [...'213456'] });
  });

  it.each([
    [csv(ROWS), { columns: HEADER.slice(0, 5) }, /--columns names 5/],
    [csv([[...HEADER].reverse(), ...ROWS]), { columns }, /differs from --columns/],
    [csv(ROWS), { header: true, noHeader: true }, /contradict/],
  ])('is refused if the flags do not fit %#', (text, options, message) => {
    expect(refusal(text, 'age', options)).toMatch(message);
  });
});

describe('a quoted cell of several lines', () => {
  it('is refused if it may have swallowed rows', () => {
    const text = 'y,size,n\na,"5 inch,1\nb,small,2\nc,6",3\n';
    expect(refusal(text, 'y')).toMatch(/line 2 to line 4.*--no-quotes.*--multiline/);
    expect(read(text, 'y', { noQuotes: true }).rows).toHaveLength(3);
    expect(read(text, 'y', { multiline: true }).rows).toHaveLength(1);
  });

  it('is read otherwise', () => {
    expect(read('y,note,n\na,"one\ntwo, three",1\n', 'y').rows).toEqual([
      ['a', 'one two, three', '1'],
    ]);
  });
});

it('replacing a row changes no name, and not how another row is read', () => {
  const cell = fc.oneof(
    {
      weight: 10,
      arbitrary: fc.constantFrom('1,5', '1.5', '7', '13/2/2024', '2/13/2024', '', 'NA'),
    },
    { weight: 1, arbitrary: fc.constantFrom('1,234', '1.234', '1/2/2024') },
    { weight: 2, arbitrary: fc.constantFrom('y', 'a', 'flu', '"5', '6"', 'x;z') },
  );
  const row = fc.tuple(fc.constantFrom('flu', 'gout', 'y'), cell, cell);
  const reading = fc.constantFrom(
    { top: ['y', 'a', 'b'] },
    { top: ['y', 'a', 'b'], title: 'Cases\n' },
    { top: ['y', 'a', 'b'], options: { header: true } },
    { options: { columns: ['y', 'a', 'b'] } },
    { options: { noHeader: true }, target: '1' },
  );
  let compared = 0;
  const property = fc.property(
    fc.array(row, { minLength: 2, maxLength: 8 }),
    row,
    fc.nat(),
    fc.constantFrom(',', ';', '\t'),
    reading,
    (rows, other, place, delimiter, { top, title = '', options, target = 'y' }) => {
      const at = place % rows.length;
      const quoted = (text) => (text.includes(delimiter) ? `"${text}"` : text);
      const shared = (replacement) => {
        const all = rows.with(at, ['changed', ...replacement.slice(1)]);
        const text =
          title +
          csv(
            [...(top ? [top] : []), ...all].map((r) => r.map(quoted)),
            delimiter,
          );
        const { names, rows: cells, conventions } = read(text, target, options);
        const kept = cells.filter(([first]) => first !== 'changed');
        return [
          names,
          kept.flat().map((c) => [c, numberOf(c, conventions), timeOf(c, conventions)]),
        ];
      };
      let both;
      try {
        both = [rows[at], other].map(shared);
      } catch {
        return;
      }
      expect(both[1]).toEqual(both[0]);
      compared++;
    },
  );
  fc.assert(property, { numRuns: 1000, seed: 1 });
  expect(compared).toBeGreaterThan(150);
});
