import { createHash } from 'node:crypto';
import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DamagedDataError, fitPrivate, openRows, writeRows } from 'privgrad';
import { checksum } from '../src/integrity';
import { FORMAT, edit, line, numbered, scratchPaths, weightsOf } from './helpers';

const fresh = scratchPaths();
const FIXTURE = fileURLToPath(new URL('fixtures/v1.rows', import.meta.url));

async function written(rows, format = FORMAT) {
  const path = fresh();
  await writeRows(path, format, typeof rows === 'number' ? numbered(0, rows) : rows);
  return path;
}

function using(path, use) {
  const file = openRows(path);
  try {
    return use(file);
  } finally {
    file.close();
  }
}

const values = ({ inputs, targets, sampleWeight }) =>
  [...inputs, ...targets, ...(sampleWeight ? [sampleWeight] : [])].map((tensor) => [
    ...tensor.dataSync(),
  ]);

describe('a file of rows', () => {
  it('reads and writes version 1', async () => {
    const format = {
      inputs: [
        { shape: [2], dtype: 'float32' },
        { shape: [], dtype: 'int32' },
      ],
      targets: [{ shape: [1], dtype: 'bool' }],
      weighted: true,
      layout: { kind: 'example' },
    };
    using(FIXTURE, (file) => {
      file.verify();
      expect(file).toMatchObject({ ...format, size: 2 });
      expect(values(file.read([1, 0]))).toEqual([
        [Infinity, 4, 1.5, -2],
        [-7, 2 ** 31 - 1],
        [0, 1],
        [2, 0.5],
      ]);
      expect(file.read([0]).targets[0].dtype).toBe('bool');
      expect(file.fingerprint()).toBe(
        createHash('sha256').update(readFileSync(FIXTURE).subarray(0, -72)).digest('hex'),
      );
    });
    const block = {
      inputs: [
        [1.5, -2, Infinity, 4],
        [2 ** 31 - 1, -7],
      ],
      targets: [[1, 0]],
      sampleWeight: [0.5, 2],
    };
    expect(readFileSync(await written([block], format))).toEqual(readFileSync(FIXTURE));
  });

  it('gives back any rows in any order, however they were cut into blocks', async () => {
    const blocks = fc
      .array(fc.array(fc.tuple(fc.float(), fc.float(), fc.float())))
      .filter((b) => b.flat().length > 0);
    const columns = (rows) => [rows.flatMap(([a, b]) => [a, b]), rows.map((row) => row[2])];
    await fc.assert(
      fc.asyncProperty(blocks, fc.array(fc.nat(), { minLength: 1 }), async (cut, picks) => {
        const all = cut.flat();
        const path = await written(
          cut.map(columns).map(([x, y]) => ({ inputs: [x], targets: [y] })),
        );
        const rows = picks.map((pick) => pick % all.length);
        expect(using(path, (file) => values(file.read(rows)))).toEqual(
          columns(rows.map((row) => all[row])),
        );
      }),
      { numRuns: 25 },
    );
  });

  it('crosses its buffers', async () => {
    using(await written(70_000), (file) => {
      file.verify();
      expect(values(file.read([65_535, 65_536, 69_999]))[1]).toEqual([
        -65_535 / 64,
        -1024,
        -69_999 / 64,
      ]);
    });
  });

  it('trains exactly as the same rows in memory do', async () => {
    const [rows, file] = [[...numbered(0, 64)], openRows(await written(64))];
    const [a, b] = [line(), line()];
    const options = { epsilon: 3, delta: 1e-5, steps: 6, batchSize: 16, seed: 1 };
    await fitPrivate(a, file, undefined, options);
    await fitPrivate(
      b,
      rows.map((row) => row.inputs[0]),
      rows.map((row) => row.targets[0]),
      options,
    );
    file.close();
    expect(weightsOf(a)).toEqual(weightsOf(b));
    expect(() => file.read([0])).toThrow(/has been closed/);
  });

  it.skipIf(process.platform === 'win32')('is for its owner alone', async () => {
    expect(statSync(await written(1)).mode & 0o777).toBe(0o600);
  });
});

describe('damage', () => {
  it('is checked by the CRC-32 of gzip', () => {
    const words = Int32Array.of(1, -2, 123_456_789);
    expect(checksum(words, 0, 3, 0)).toBe(gzipSync(words).subarray(-8).readInt32LE());
  });

  it('is found in any byte, and at any cut', async () => {
    const path = await written(3);
    const whole = readFileSync(path);
    for (let at = 0; at < whole.length; at++) {
      for (const bytes of [
        whole.map((byte, i) => (i === at ? byte ^ 16 : byte)),
        whole.subarray(0, at),
      ]) {
        writeFileSync(path, bytes);
        expect(() => using(path, (file) => file.read([0, 1, 2]))).toThrow(
          /is damaged|not a file of rows|format version/,
        );
      }
    }
  });

  it('names the row in verify, and never during a run', async () => {
    const path = await written(3);
    // Row 1 is overwritten by row 2, checksum and all.
    edit(path, (bytes) => void bytes.copyWithin(-104, -88, -72));
    using(path, (file) => {
      expect(() => file.verify()).toThrow(/row 1 fails/);
      expect(() => file.read([1])).toThrow(DamagedDataError);
      expect(() => file.read([1])).toThrow(/a row fails/);
      expect(() => file.read([3])).toThrow(/from 0 to 2/);
    });
  });

  it('is told apart from a newer version', async () => {
    const path = await written(1);
    edit(path, (bytes) => void bytes.writeUInt32LE(2, 8));
    expect(() => openRows(path)).toThrow(/version 2.*Upgrade/);
  });
});

it('refuses bad rows, and leaves the old file and no other', async () => {
  const path = await written(2);
  const before = readFileSync(path);
  const ids = { inputs: [{ shape: [], dtype: 'int32' }], targets: [] };
  for (const [format, blocks, message] of [
    [FORMAT, [], /no rows/],
    [FORMAT, [...numbered(0, 2), { inputs: [[1, 2, 3]], targets: [[1]] }], /not equally many rows/],
    [FORMAT, [{ inputs: [[1, 2]], targets: [] }], /1 target/],
    [FORMAT, [{ inputs: [[1, '2']], targets: [[1]] }], /no float32/],
    [FORMAT, [{ inputs: [[1, 2]], targets: [[1]], sampleWeight: [1] }], /no sampleWeight/],
    [ids, [{ inputs: [[1.5]], targets: [] }], /no int32/],
    [ids, [{ inputs: [[2 ** 31]], targets: [] }], /no int32/],
    [{ ...ids, inputs: [{ shape: [2] }] }, [], /shape, dtype/],
  ]) {
    await expect(writeRows(path, format, blocks)).rejects.toThrow(message);
  }
  expect(readFileSync(path)).toEqual(before);
  expect(readdirSync(dirname(path)).filter((name) => name.endsWith('.partial'))).toEqual([]);
});
