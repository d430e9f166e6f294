import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { lockFolder } from '../src/node/lock';

const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));

/** A folder with the lock of another process, whose machine, id or start time is as given. */
function lockedBy({ machine, pid, start }: Record<string, unknown>) {
  const folder = mkdtempSync(join(root, 'locked-'));
  const own = lockFolder(folder, 0);
  const [name] = readdirSync(folder);
  const [prefix, ...parts] = name.split('-');
  const other = [prefix, machine ?? parts[0], pid ?? parts[1], start ?? parts[2], parts[3]];
  const path = join(folder, other.join('-'));
  renameSync(join(folder, name), path);
  own.release();
  return { folder, path };
}

it('has one holder at a time', () => {
  const folder = mkdtempSync(join(root, 'one-'));
  const first = lockFolder(folder, 0);
  expect(lockFolder(folder, 0)).toBeUndefined();
  expect(first.held()).toBe(true);
  first.release();
  lockFolder(folder, 0).release();
  expect(readdirSync(folder)).toEqual([]);
});

it('passes over a process that has ended, or whose id another has taken', () => {
  for (const holder of [{ pid: spawnSync(process.execPath, ['-v']).pid }, { start: 1 }]) {
    const { folder } = lockedBy(holder);
    lockFolder(folder, 0).release();
    expect(readdirSync(folder)).toEqual([]);
  }
});

it("waits for another machine's lock to go stale", () => {
  const { folder, path } = lockedBy({ machine: 'elsewhere' });
  const began = Date.now();
  utimesSync(path, new Date(began - 4700), new Date(began - 4700));
  lockFolder(folder, 0).release();
  expect(Date.now() - began).toBeGreaterThanOrEqual(290);
  expect(readdirSync(folder)).toEqual([]);
});
