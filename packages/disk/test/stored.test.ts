import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { expectRefusedOrHarmless } from '../../../test/support/damage';
import { openBatches, openRows } from '../src';
import { hashOf, readPlan, readSummary } from '../src/batch-folder';
import { headOf, tailOf } from '../src/row-file';
import { scratchPaths } from './helpers';

// The hashes are made anew after each change here, so that it is the check of the fields that acts.
const fresh = scratchPaths();
const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

it.each([
  ['plan.json', readPlan],
  ['shard-0/shard.json', (folder) => readSummary(folder, 0)],
])('%s with one damaged field is refused', async (name, readFrom) => {
  const folder = fresh();
  cpSync(fixture('v1-batches'), folder, { recursive: true });
  const path = join(folder, name);
  const { version, contents } = JSON.parse(readFileSync(path, 'utf8'));
  function read(file) {
    writeFileSync(path, JSON.stringify({ ...file, sha256: hashOf(file.contents ?? null) }));
    return readFrom(folder);
  }
  const message = /\.json is damaged: its field .* Build the batches again/;
  await expectRefusedOrHarmless({ version, contents }, read, { message });
  read({ version, contents: { later: 1, ...contents } });
  expect(openBatches(folder).steps).toBe(4);
});

it('a row file with one damaged field in its head is refused', async () => {
  const bytes = readFileSync(fixture('v1.rows'));
  const [headEnd, tail] = [16 + bytes.readUInt32LE(12), bytes.subarray(-72)];
  const path = fresh();
  function read(format) {
    const head = headOf(format);
    const end = tailOf(head, tail.readBigUInt64LE(), tail.subarray(8, 40));
    writeFileSync(path, Buffer.concat([head, bytes.subarray(headEnd, -72), end]));
    const file = openRows(path);
    file.close();
    return [file.inputs, file.targets, file.weighted, file.size];
  }
  const format = JSON.parse(String(bytes.subarray(16, headEnd)));
  await expectRefusedOrHarmless(format, read, { message: `${path} is damaged: its field` });
});
