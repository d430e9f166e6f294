import { truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fold, numberOf, timeOf } from '../src/read/cells';
import { settleConventions } from '../src/read/conventions';
import { MAX_BYTES } from '../src/read/decode';
import { readPanel } from '../src/series/panel';
import { readTable } from '../src/read/table';
import { toCsv } from '../src/write';
import { HEADER, csv, patients, scratch } from './helpers';

const { save } = scratch();
const ROWS = patients(40);
const CLEAN = csv([HEADER, ...ROWS]);
const POINT = { decimal: 'point', dates: 'dmy' };

const meaning = (cell, conventions) =>
  [numberOf(cell, conventions), timeOf(cell, conventions)].find(Number.isFinite) ?? fold(cell);

function read(contents, options) {
  const selection = { columns: ['outcome'], othersExcept: [] };
  const { names, rows, conventions } = readTable(save(contents), selection, options);
  return [names.map(fold), ...rows.map((row) => row.map((cell) => meaning(cell, conventions)))];
}

describe('a table as people save it', () => {
  const expected = [
    HEADER,
    ...ROWS.map(([outcome, age, dose, ward, day, cost]) => [
      ...[outcome.toLowerCase(), Number(age), Number(dose)],
      ...[ward.toLowerCase(), Date.parse(day), Number(cost)],
    ]),
  ];
  const semicolons = CLEAN.replaceAll(',', ';');
  const dates = (form) => CLEAN.replace(/(\d{4})-(\d\d)-(\d\d)/g, form);

  it.each([
    ['clean', CLEAN],
    ['a byte-order mark', `\uFEFF${CLEAN}`],
    ['UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
    ['big-endian UTF-16 with no mark', Buffer.from(CLEAN, 'utf16le').swap16()],
    ['a named code page', Buffer.from(CLEAN, 'latin1'), { encoding: 'windows-1252' }],
    ['gzip', gzipSync(CLEAN)],
    ['mixed line ends', CLEAN.replace('\n', '\r').replaceAll('0\n', '0\r\n')],
    ['tabs', CLEAN.replaceAll(',', '\t')],
    ['semicolons and decimal commas', semicolons.replaceAll('.', ',')],
    ['a sep= line', `sep=;\n${semicolons}`],
    ['capitals and spaces', CLEAN.toUpperCase().replaceAll(',', ' ,\u00A0')],
    ['wide letters and full stops', CLEAN.replace('Well', 'Ｗell').replace('Ill', 'Ill.')],
    ['decomposed accents', CLEAN.normalize('NFD')],
    [
      'quotes after spaces',
      csv(
        [HEADER, ...ROWS].map((row) => row.map((c) => `"${c}"`)),
        ', ',
      ),
    ],
    ['empty rows and columns', CLEAN.replaceAll('\n', ',,\n\n,,,\n')],
    ['a title', `Outcome\nPatients, by ward; "2024\n\n${CLEAN}`],
    ['an unnamed index', CLEAN.replace(/\n(?=.)/g, '\n7,').replace(/^/, ',')],
    ['a repeated header', CLEAN + csv([HEADER])],
    ['day first', dates('$3.$2.$1')],
    ['month first', dates('$2/$3/$1')],
  ])('%s', (_, contents, options) => expect(read(contents, options)).toEqual(expected));

  it('reads the euro sign of windows-1252', () => {
    const bytes = Buffer.from('outcome,a\n\x80,1\n', 'latin1');
    expect(read(bytes, { encoding: 'windows-1252' })[1]).toEqual(['€', 1]);
  });

  it.each([
    [Buffer.from('outcome,a\nx,1\nZürich,2\n', 'latin1'), /line 3 .*--encoding/],
    ['outcome;a\nx;1,234\n', /"1,234".*--decimal/],
    ['outcome,a\nx,01/02/2024\n', /"01\/02\/2024".*--dates/],
    ['outcome,a\n"two\nlines",1\nx,1,5\n', /line 4 has 3 cell/],
    ['outcome,a\nx,1\n"y,2\nz,3\n', /line 3 .*--no-quotes/],
    ['outcome,a,A\nx,1,2\n', /two columns/],
    ['result;a\nx;1\n', /no column "outcome".*"result", "a"/],
    ['outcome,a\n', /no rows/],
    ['', /empty/],
    [Buffer.from('PK\x03\x04....'), /Save the sheet as CSV/],
    [gzipSync(CLEAN).subarray(0, 99), /damaged/],
  ])('names the cause of refusal %#', (contents, message) => {
    expect(() => read(contents)).toThrow(message);
  });

  it('takes the flag that a message names', () => {
    expect(read('outcome;a\nx;1,234\n', { decimal: 'comma' })[1][1]).toBe(1.234);
    expect(read('outcome;a\nx;1,234\n', { decimal: 'point' })[1][1]).toBe(1234);
    expect(read('outcome,a\nx,01/02/2024\n', { dates: 'mdy' })[1][1]).toBe(Date.UTC(2024, 0, 2));
    expect(read('outcome,a\n"y,2\n', { noQuotes: true })[1]).toEqual(['"y', 2]);
  });

  it('refuses what is past the limits', () => {
    const member = gzipSync(Buffer.alloc(2 ** 22, 'a'));
    expect(() => read(Buffer.concat(Array(2000).fill(member)))).toThrow(/larger than 128 MiB/);
    const sparse = save('');
    truncateSync(sparse, MAX_BYTES + 1);
    expect(() => readTable(sparse, { columns: [] })).toThrow(/larger than 128 MiB/);
    expect(() => read(`outcome,a\n${'x,1\n'.repeat(1_000_100)}`)).toThrow(/1,000,000 lines/);
    expect(() => read(`outcome${',a'.repeat(1000)}\n`)).toThrow(/limit is 1000/);
  });
});

describe('a cell', () => {
  it.each([
    ...[
      ['1,234.5', 1234.5],
      ['1.234,5', 1234.5],
      ['1 234,5', 1234.5],
      ["1'234.5", 1234.5],
    ],
    ...[
      ['−2', -2],
      ['(2.5)', -2.5],
      ['2.5-', -2.5],
      ['-$3', -3],
      ['3,5 €', 3.5],
      ['50%', 0.5],
      ['1E-3', 0.001],
    ],
    ...[
      ['0,125', 0.125],
      ['0x10', NaN],
      ['1e999', NaN],
      ['1.2.3', NaN],
      ['', NaN],
      ['11th', NaN],
    ],
  ])('%s is %d', (cell, value) => expect(numberOf(cell, POINT)).toBe(value));

  it.each([
    ...['2024/3/5', '5 March 2024', 'Mar 5th, 2024', '05-Mar-24', 'Tue, 5 Mar 2024', '5.3.2024'],
    ...['2024-03-05T01:30:00+01:30', '5/3/2024 12:00 AM', '2024-03-05 00:00:00.000Z'],
  ])('%s is a date', (cell) => expect(timeOf(cell, POINT)).toBe(Date.UTC(2024, 2, 5)));

  it.each(['2023-02-29', '31/31/2024', 'ward 2024', '1.2.3456789'])('%s is no date', (cell) => {
    expect(timeOf(cell, POINT)).toBeNaN();
  });
});

it('no row changes how the other rows are read', () => {
  const cell = fc.constantFrom(
    '1,234',
    '1.234',
    '1,5',
    '1.5',
    '1/2/2024',
    '13/2/2024',
    '2/13/2024',
  );
  const row = fc.array(cell, { maxLength: 8 });
  const table = fc.array(row, { maxLength: 6 });
  let compared = 0;
  const property = fc.property(table, row, fc.constantFrom(',', ';'), (rows, extra, delimiter) => {
    let both;
    try {
      both = [rows, [...rows, extra]].map((all) => settleConventions(all, delimiter, {}));
    } catch {
      return;
    }
    const [before, after] = both.map((c) => rows.flat().map((text) => meaning(text, c)));
    expect(after).toEqual(before);
    compared++;
  });
  fc.assert(property, { numRuns: 3000 });
  expect(compared).toBeGreaterThan(300);
});

describe('series', () => {
  const valuesOf = (text, options = {}) =>
    readPanel(save(text), options).series.map(({ id, values }) => [id, ...values]);

  it.each([
    ['a,1,2.5,3\nb,4,,6\n'],
    ['Loads\na;1;2,5;3;;\nb;4;NA;6;;\n'],
    ['id,1,2,3\na,1,2.5,3\nb,4,,6\n'],
    ['meter,Jan 2024,Feb 2024,Mar 2024\na,1,2.5,3\nb,4,,6\n'],
    ['date,a,b\n2024-01-02,2.5,\n2024-01-01,1,4\n2024-01-03,3,6\n'],
    ['a,b\n1,4\n2.5,\n3,6\n', { layout: 'wide' }],
    ['ward,day,n\na,1,1\nb,1,4\na,2,2.5\na,3,3\nb,3,6\n'],
    [
      'x,y,w,k\n0,1,a,1\n0,4,b,1\n0,2.5,a,2\n0,3,a,3\n0,6,b,3\n',
      { id: 'W', time: 'k', value: 'y' },
    ],
  ])('layout %#', (text, options) => {
    expect(valuesOf(text, options)).toEqual([
      ['a', 1, 2.5, 3],
      ['b', 4, NaN, 6],
    ]);
  });

  it('asks when the layout is not clear', () => {
    expect(() => valuesOf('store,day,n\n1,1,5\n2,1,6\n')).toThrow(/--id/);
    expect(() => valuesOf('ward,day,n,m\na,1,5,6\n')).toThrow(/--value/);
    expect(() => valuesOf('a,1,2\nb,3,oops\n')).toThrow(/"b" holds "oops"/);
    expect(() => valuesOf('town,2021,2022,2023\nb,3,1,4\n')).toThrow(/header or a series/);
  });
});

it('writes text as text, and numbers as numbers', () => {
  expect(toCsv([['=1+1', '@a', '-1+1', '=a\nb', 'x;=1', -2.5, '-2.5', 'a,"b"']])).toBe(
    `"'=1+1","'@a","'-1+1","'=a\nb","x;=1",-2.5,-2.5,"a,""b"""\n`,
  );
});
