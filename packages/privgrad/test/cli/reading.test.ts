import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { HEADER, csv, patients, scratch } from '../../../tables/test/helpers';
import { privgrad } from './helpers';

const { fresh, save } = scratch();

it('a class given as the target is refused before anything is spent or written', async () => {
  const [out, ledger] = [fresh(), fresh()];
  const file = save(csv([HEADER, ...patients(1500)]));
  const { code } = await privgrad(
    ['train', file, '--out', out, '--ledger', ledger],
    '--target Ill --epsilon 2 --steps 2',
  );
  expect([code, existsSync(out), existsSync(ledger)]).toEqual([1, false, false]);
});

it('a table with no header trains, tests and predicts', async () => {
  const [out, test] = [fresh(), save(csv(patients(20, 5)))];
  const { json } = await privgrad(
    [
      'train',
      save(csv(patients(1500))),
      '--test',
      test,
      '--out',
      out,
      '--columns',
      'y,age,"dose, mg",ward,day,cost',
    ],
    '--target y --epsilon 3 --steps 5 --seed 1 --json',
  );
  expect(json.testRows).toBe(20);
  const { features } = JSON.parse(readFileSync(join(out, 'schema.json'), 'utf8'));
  expect(features.map(({ name }) => name)).toContain('dose, mg');
  const predicted = await privgrad([
    'predict',
    out,
    test,
    '--columns',
    'y,age,"dose, mg",ward,day,cost',
  ]);
  expect(predicted.out.trim().split('\n')).toHaveLength(21);
  expect((await privgrad(['predict', out, test, '--keep', 'id'])).err).not.toMatch(/2024/);
});

it('empty cells at the end of a line change nothing that is saved', async () => {
  const saved = async (last) => {
    const rows = ['a', 'b', 'c'].map((id) => [id, ...Array.from({ length: 20 }, (_, t) => t % 4)]);
    const [file, out] = [save(csv([...rows, ['d', ...rows[0].slice(2), last]])), fresh()];
    await privgrad(
      ['forecast', file, '--out', out],
      '--horizon 2 --unit event --season 1 --epsilon 1 --steps 2',
    );
    const { noiseMultiplier, entries } = JSON.parse(
      readFileSync(join(out, 'privacy.json'), 'utf8'),
    );
    return { noiseMultiplier, mechanisms: entries.map(({ mechanism }) => mechanism) };
  };
  expect(await saved('')).toEqual(await saved(3));
});

it('names a mistyped flag, and nothing else', async () => {
  const { code, err } = await privgrad('epsilon --steps 3 --sigma=2');
  expect([code, err]).toEqual([
    2,
    "privgrad: Unknown option '--sigma'.\nSee privgrad epsilon --help.\n",
  ]);
});

it('with --load, one series may settle the decimal mark, since no unit is protected', async () => {
  const series = (id, cell) => Array.from({ length: 12 }, (_, t) => [id, t, cell]);
  const file = save(
    csv([['id', 'time', 'value'], ...series('a', '0,5'), ...series('z', '2.500')], ';'),
  );
  const train = (out, flags) =>
    privgrad(
      ['forecast', file, '--out', out],
      '--horizon 2 --unit series --epsilon 1 --steps 2',
      flags,
    );
  const out = fresh();
  expect((await train(out, '--season 1')).err).toMatch(/too few other series/);
  const trained = await train(out, '--decimal comma');
  const loaded = await privgrad(['forecast', file, '--load', out]);
  expect([loaded.code, loaded.out]).toEqual([0, trained.out]);
});
