import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, watch } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createRandom } from '@privgrad/core';
import { describe, expect, it } from 'vitest';
import { HEADER, csv, patients, scratch } from '../../../tables/test/helpers';
import { ONE_CHARGE, PUBLISHED, ledgerLines, published, visits } from './helpers';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const KILLS = 20;
const { fresh, save } = scratch();
const LINES = {
  train: ['train', save(csv([HEADER, ...patients(600)])), '--target', 'outcome'],
  forecast: ['forecast', save(visits()), '--horizon', '2', '--unit', 'series'],
};

/** Starts the built command in a folder. */
function start(cwd, args) {
  const child = spawn(process.execPath, [CLI, ...args], {
    cwd,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let err = '';
  child.stderr.on('data', (text) => (err += text));
  return {
    child,
    ended: once(child, 'close').then(([code, signal]) => ({ end: signal ?? code, err })),
  };
}

const folder = (path = fresh()) => (mkdirSync(path), path);

describe.each(['train', 'forecast'])('privgrad %s', (command) => {
  const line = (steps, out = 'model') => [
    ...LINES[command],
    ...`--epsilon 6 --seed 1 --steps ${steps} --ledger ledger --out ${out}`.split(' '),
  ];

  /** Kills the command `delay` ms after its nth change to its state or ledger. */
  async function killed(root, nth, delay) {
    const { child, ended } = start(root, line(20));
    let changes = 0;
    const watchers = ['model.privgrad-state', 'ledger'].map((name) => {
      mkdirSync(join(root, name), { recursive: true });
      return watch(
        join(root, name),
        () => ++changes === nth && setTimeout(() => child.kill('SIGKILL'), delay),
      );
    });
    const { end, err } = await ended;
    watchers.forEach((watcher) => watcher.close());
    expect([0, 'SIGKILL'], err).toContain(end);
    return end === 'SIGKILL';
  }

  it(
    `ends with the same model and one charge after ${KILLS} SIGKILLs`,
    { timeout: 400_000 },
    async () => {
      const calm = folder();
      expect((await start(calm, line(20)).ended).end).toBe(0);
      const wanted = published(join(calm, 'model'));
      expect(Object.keys(wanted)).toEqual(PUBLISHED[command]);
      const random = createRandom(`kills of ${command}`);
      // One job is killed again and again. If it gets through, a new one takes its place.
      for (let kills = 0; kills < KILLS;) {
        const root = folder();
        const out = join(root, 'model');
        const isDone = () => existsSync(out) && readdirSync(root).length === 2;
        while (kills < KILLS && !isDone()) {
          kills += Number(await killed(root, 1 + random.integer(16), 30 * random.uniform()));
          expect([{}, wanted]).toContainEqual(published(out));
        }
        if (!isDone()) expect(await start(root, line(20)).ended).toMatchObject({ end: 0 });
        expect(published(out)).toEqual(wanted);
        expect(ledgerLines(join(root, 'ledger'))).toMatchObject(ONE_CHARGE[command]);
        expect(readdirSync(root)).toEqual(['ledger', 'model']);
      }
    },
  );

  it('charges only the winner of a race for the last of a budget', async () => {
    const root = folder();
    const both = await Promise.all(['a', 'b'].map((out) => start(root, line(20, out)).ended));
    expect(both.map(({ end }) => end).sort()).toEqual([0, 1]);
    expect(both.find(({ end }) => end === 1).err).toMatch(/Nothing was spent/);
    expect(ledgerLines(join(root, 'ledger'))).toMatchObject(ONE_CHARGE[command]);
    expect(readdirSync(root)).toHaveLength(2);
  });
});
