import * as fs from 'node:fs';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it, vi } from 'vitest';
import { saveModel } from '../../src';
import { HEADER, csv, patients, scratch } from '../../../tables/test/helpers';
import { systemError, watching } from './faults';
import { ONE_CHARGE, PUBLISHED, ledgerLines, privgrad, published, visits } from './helpers';

vi.mock('node:fs', async (original) => (await import('./faults')).watched(await original()));

const { fresh, save } = scratch();
const TABLE = save(csv([HEADER, ...patients(400)].map(([outcome, age]) => [outcome, age])));
const SERIES = save(visits());
const LINES = {
  train: () => ['train', TABLE, ...'--target outcome --steps 2 --sampling-rate 1'.split(' ')],
  forecast: (root) => [
    ...['forecast', SERIES, '--forecasts', join(root, 'next.csv')],
    ...'--horizon 2 --unit series --steps 1'.split(' '),
  ],
};

const copy = (from, to) => {
  fs.rmSync(to, { recursive: true, force: true });
  fs.cpSync(from, to, { recursive: true, verbatimSymlinks: true });
  return to;
};
const tree = (root) => fs.readdirSync(root, { recursive: true, encoding: 'utf8' }).sort();

/** What a kill would leave before each file operation. Its locks name a process that is gone. */
async function statesOf(root, work) {
  const states = new Map();
  await watching(() => {
    const shape = tree(root).flatMap((name) => {
      // A kill while a file is written beside its place is one state, whatever the file holds.
      if (/[\da-f]\.unfinished$|\.lock$|\/draft\//.test(name)) return [];
      return `${name} ${fs.lstatSync(join(root, name)).ino}`;
    });
    const key = String([shape, tree(root).some((name) => /next\.csv\./.test(name))]);
    if (states.has(key)) return;
    const state = copy(root, fresh());
    for (const lock of tree(state).filter((name) => name.endsWith('.lock'))) {
      fs.renameSync(
        join(state, lock),
        join(state, lock.replace(/-\d+-\d*-(?=\w+\.lock)/, '-4194305-1-')),
      );
    }
    states.set(key, state);
  }, work);
  return [...states.values()];
}

/** Runs `work` on a disk that is full from its nth need of space, and counts those needs. */
async function fillingAt(nth, work) {
  let needs = 0;
  const result = await watching((name, [path]) => {
    const isNew = name === 'mkdirSync' && !fs.existsSync(path);
    if (!isNew && !['writeFileSync', 'symlinkSync', 'copyFileSync'].includes(name)) return;
    if (needs++ >= nth) throw systemError('ENOSPC', name);
  }, work);
  return { result, needs };
}

describe.each([
  { command: 'train', over: undefined },
  { command: 'train', over: 'train' },
  { command: 'forecast', over: 'train' },
])('$command, over the model of: $over', ({ command, over }) => {
  const root = fresh();
  const [out, ledger] = ['model', 'ledger'].map((name) => join(root, name));
  const again = () =>
    privgrad(
      LINES[command](root),
      ['--out', out, '--ledger', ledger],
      '--epsilon 8 --seed 1',
      over ? ['--force'] : [],
    );
  let start, old, wanted;

  async function prepare() {
    if (start) return copy(start, root);
    fs.mkdirSync(root);
    if (over) {
      await privgrad(LINES[over](root), ['--out', out], '--epsilon 9 --seed 2');
      save('mine', join(out, 'notes.txt'));
      expect(Object.keys(published(out))).toEqual(PUBLISHED[over]);
    }
    [start, old] = [copy(root, fresh()), published(out)];
    expect((await again()).code).toBe(0);
    wanted = published(out);
    copy(start, root);
  }

  async function expectRecovery() {
    expect([old, wanted]).toContainEqual(published(out));
    const { code, err } = await again();
    expect(code, err).toBe(0);
    expect(published(out)).toEqual(wanted);
    expect(ledgerLines(ledger)).toMatchObject(ONE_CHARGE[command]);
    const kept = [...PUBLISHED[command], ...(over ? ['notes.txt'] : [])].sort();
    expect(fs.readdirSync(out)).toEqual(kept);
    expect(kept.every((name) => fs.lstatSync(join(out, name)).isFile())).toBe(true);
    expect(fs.readdirSync(root).filter((name) => name !== 'next.csv')).toEqual(['ledger', 'model']);
  }

  // Over an old model only the publishing differs, so the earlier moments are tried once.
  const onlyPublishing = command === over;

  it('is whole after a kill between any two file operations, and a rerun pays once', async () => {
    await prepare();
    const all = await statesOf(root, again);
    const states = all.filter(
      (state) => !onlyPublishing || tree(state).some((name) => name.startsWith('model/.')),
    );
    for (const state of states) {
      copy(state, root);
      await expectRecovery();
    }
    expect(states.length).toBeGreaterThan(15);
  });

  it('is whole after the disk fills at any write, and a rerun pays once', async () => {
    await prepare();
    const { needs } = await fillingAt(Infinity, again);
    for (let nth = needs - 1; nth >= (onlyPublishing ? needs - 18 : 0); nth--) {
      await prepare();
      const { code, err } = (await fillingAt(nth, again)).result;
      expect([old, wanted]).toContainEqual(published(out));
      expect([code, err]).toEqual([1, expect.stringMatching(/Cannot write to .*disk is full/)]);
      const isCharged = ledgerLines(ledger).length > 0;
      expect(/Nothing was spent/.test(err) && isCharged, err).toBe(false);
      expect(/The same command resumes/.test(err), err).toBe(isCharged);
      await expectRecovery();
    }
    expect(needs).toBeGreaterThan(20);
  });
});

describe('saveModel', () => {
  const modelOf = (units) => tf.sequential({ layers: [tf.layers.dense({ units, inputDim: 2 })] });

  async function replace(work) {
    const folder = fresh();
    await saveModel(folder, modelOf(1), { statement: 'ε = 3' });
    const old = published(folder);
    const states = await work(folder, () => saveModel(folder, modelOf(2), { statement: 'ε = 1' }));
    return { old, states, wanted: published(folder) };
  }

  it('never leaves a new report beside old weights, whenever it is killed', async () => {
    const { old, states, wanted } = await replace(statesOf);
    expect(wanted).not.toEqual(old);
    for (const state of states) expect([old, wanted]).toContainEqual(published(state));
  });

  it('leaves files of one model only on a file system without links', async () => {
    const seen = [];
    const { old, wanted } = await replace((folder, work) =>
      watching((name) => {
        seen.push(published(folder));
        if (/link/i.test(name)) throw systemError('EPERM', name);
      }, work),
    );
    expect(Object.keys(wanted)).toEqual(Object.keys(old));
    expect(wanted).not.toEqual(old);
    const isPartOf = (whole, part) => Object.keys(part).every((name) => part[name] === whole[name]);
    for (const part of seen) expect(isPartOf(old, part) || isPartOf(wanted, part)).toBe(true);
  });
});

it('keeps the old predictions if the disk fills while the new ones are written', async () => {
  const [model, out] = [fresh(), save('old')];
  await privgrad(LINES.train(), ['--out', model], '--epsilon 8 --seed 1');
  const { code, err } = await watching(
    (name, [file]) => {
      if (name !== 'writeFileSync') return;
      fs.writeFileSync(file, 'half');
      throw systemError('ENOSPC', 'write');
    },
    () => privgrad(['predict', model, TABLE, '--out', out, '--force']),
  );
  expect([code, err]).toEqual([1, expect.stringMatching(/disk is full/)]);
  expect(fs.readFileSync(out, 'utf8')).toBe('old');
});

it.each(['train', 'forecast'])(
  '%s pays all or nothing when a rival takes the last of a budget at any moment',
  async (command) => {
    const rival = fresh();
    const line = (root, ledger) => [
      ...LINES[command](root),
      '--out',
      join(root, 'model'),
      '--ledger',
      ledger,
    ];
    await privgrad(line(fresh(), rival), '--epsilon 8');
    const [rivals] = fs.readdirSync(rival).sort().slice(-1);
    const [root, ledger] = [fresh(), fresh()];
    // The rival's revision lands after this command has planned, just as it comes to reserve.
    const { code, err } = await watching(
      (name, [, path]) => {
        if (name === 'linkSync' && path.endsWith('02.json'))
          fs.copyFileSync(join(rival, rivals), path);
      },
      () => privgrad(line(root, ledger), '--epsilon 8'),
    );
    expect([code, err]).toEqual([1, expect.stringMatching(/Nothing was spent/)]);
    expect(ledgerLines(ledger)).toEqual(ledgerLines(rival));
    expect(tree(root)).toEqual([]);

    // Once any of its lines is on the ledger, all are, so a later rival finds nothing left.
    const counts = new Set();
    const own = fresh();
    await watching(
      () => counts.add(ledgerLines(own).length),
      () => privgrad(line(root, own), '--epsilon 8'),
    );
    expect([...counts]).toEqual([0, ONE_CHARGE[command].length]);
  },
);

it('plans again if a rival takes a share between its planning and its reserving', async () => {
  const [rival, ledger] = [fresh(), fresh()];
  const take = (from, share) =>
    privgrad(LINES.train(), ['--out', fresh(), '--ledger', from, '--share', share], '--json');
  for (const folder of [rival, ledger]) await privgrad(['ledger', folder], '--epsilon 8');
  await take(rival, '0.5');
  const rivals = join(rival, fs.readdirSync(rival).sort().at(-1));
  const { code, err, json } = await watching(
    (name, [, path]) =>
      name === 'linkSync' && path.endsWith('02.json') && fs.copyFileSync(rivals, path),
    () => take(ledger, '1'),
  );
  expect(code, err).toBe(0);
  expect(json.epsilon).toBeCloseTo(8, 1);
  expect(ledgerLines(ledger)).toMatchObject([...ONE_CHARGE.train, ...ONE_CHARGE.train]);
});
