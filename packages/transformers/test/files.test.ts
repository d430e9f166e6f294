import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, expect, it, vi } from 'vitest';
import { writeFiles } from '../src/files';

const fs = process.getBuiltinModule('node:fs');
const root = fs.mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => fs.rmSync(root, { recursive: true }));
afterEach(() => vi.restoreAllMocks());

const OLD = { 'config.json': 'old head', 'model.safetensors': 'old', 'tokenizer.json': 'words' };
const NEW = { ...OLD, 'config.json': 'new head', 'model.safetensors': 'new' };
const write = (folder, texts) =>
  writeFiles(folder, new Map(Object.keys(texts).map((name) => [name, Buffer.from(texts[name])])));
const read = (folder, names = fs.readdirSync(folder)) =>
  Object.fromEntries(names.map((name) => [name, fs.readFileSync(join(folder, name), 'utf8')]));

/** What a kill would leave before each rename, and the end. */
function statesOf(folder, texts) {
  write(folder, OLD);
  const { renameSync } = fs;
  const states = [];
  vi.spyOn(fs, 'renameSync').mockImplementation((from, to) => {
    states.push(
      read(
        folder,
        Object.keys(OLD).filter((name) => fs.existsSync(join(folder, name))),
      ),
    );
    renameSync(from, to);
  });
  write(folder, texts);
  return [...states, read(folder)];
}

it.each([0, 1])('changes nothing if the disk is full at file %i', (nth) => {
  const folder = join(root, `full-${nth}`);
  write(folder, OLD);
  const { writeFileSync } = fs;
  let count = 0;
  vi.spyOn(fs, 'writeFileSync').mockImplementation((file, bytes) => {
    if (count++ === nth) throw new Error('ENOSPC');
    writeFileSync(file, bytes);
  });
  expect(() => write(folder, NEW)).toThrow('ENOSPC');
  expect(read(folder)).toEqual(OLD);
});

it('never shows the configuration of one encoder beside the weights of another', () => {
  const states = statesOf(join(root, 'both'), NEW);
  expect(states.at(-1)).toEqual(NEW);
  for (const state of states) if ('config.json' in state) expect([OLD, NEW]).toContainEqual(state);
});

it('is whole at every moment if only the weights change', () => {
  const tuned = { ...OLD, 'model.safetensors': 'tuned' };
  expect(statesOf(join(root, 'weights'), tuned)).toEqual([OLD, tuned]);
});
