import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { epsilonFor } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import { build } from 'esbuild';
import { beforeAll, describe, expect, it } from 'vitest';
import { openLedger, saveModel } from '../../src';
import { HEADER, csv, patients, scratch } from '../../../tables/test/helpers';
import { privgrad, visits } from './helpers';

const { fresh, save } = scratch();
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const SCHEMA = here('../../../tables/test/fixtures/schema-v1.json');
const ROWS = patients(1500);
const DATA = save(csv([HEADER, ...ROWS]));
const TEST = save(csv([HEADER, ...patients(300, 99)]));
const text = (folder, name) => readFileSync(join(folder, name), 'latin1');
const files = (folder) => Object.fromEntries(readdirSync(folder).map((n) => [n, text(folder, n)]));
const train = (file, out, ...more) =>
  privgrad(['train', file, '--out', out], '--target outcome --steps 40 --json', ...more);

describe('the command line', () => {
  it.each([
    ['fit', /not a command/],
    ['constructor', /not a command/],
    ['train --target y --epsilon 1 --out x', /takes FILE/],
    ['train a --target y --out x', /--epsilon is required/],
    ['train a --target y --out x --epsilon 0', /above 0/],
    ['train a --target y --out x --epsilon 1 --epsilon 9', /twice/],
    ['train a --target y --out x --epsilom 1', /--epsilom/],
    ['epsilon --noise-multiplier 1 --delta 1e-5 --steps 5 --rows 9', /--sampling-rate/],
    ['forecast a --horizon 2 --epsilon 1', /--unit/],
  ])('exits with 2 on: %s', async (line, message) => {
    expect(await privgrad(line)).toMatchObject({
      code: 2,
      out: '',
      err: expect.stringMatching(message),
    });
  });

  it('computes and calibrates', async () => {
    const plan = '--rows 1000 --batch-size 10 --epochs 10 --delta 1e-5 --json';
    const { json } = await privgrad('calibrate --epsilon 2', plan);
    const run = {
      noiseMultiplier: json.noiseMultiplier,
      samplingRate: 0.01,
      steps: 1000,
      delta: 1e-5,
    };
    expect(epsilonFor(run)).toBeLessThanOrEqual(2);
    expect((await privgrad('epsilon --noise-multiplier 1', plan)).json.epsilon).toBeCloseTo(
      1.83,
      2,
    );
    expect((await privgrad('epsilon --noise-multiplier 0', plan)).json.epsilon).toBe('Infinity');
  });

  it('needs no TensorFlow.js for help, epsilon and calibrate', async () => {
    const reached = async (entry) => {
      const { metafile } = await build({
        ...{ entryPoints: [here(`../../src/cli/${entry}.ts`)], bundle: true, write: false },
        ...{ metafile: true, platform: 'node', format: 'esm', packages: 'external' },
      });
      const walk = (file) =>
        (metafile.inputs[file]?.imports ?? []).flatMap(({ kind, path, external }) =>
          kind === 'dynamic-import' ? [] : external ? (path[0] === '.' ? [] : path) : walk(path),
        );
      return [...new Set(walk(Object.values(metafile.outputs)[0].entryPoint))];
    };
    expect(await reached('main')).toEqual(['node:util']);
    expect((await reached('plan')).sort()).toEqual(['@privgrad/accounting', 'node:util']);
  });

  it('checks a saved model, and fails for one that is refused', async () => {
    const layers = [tf.layers.dense({ units: 2, inputShape: [2] }), tf.layers.batchNormalization()];
    const folder = fresh();
    await saveModel(folder, tf.sequential({ layers }), {});
    expect(await privgrad(['check', folder, '--json'])).toMatchObject({
      code: 1,
      json: { verdict: 'refused' },
    });
  });
});

describe('train and predict', () => {
  const model = fresh();
  let first;
  beforeAll(async () => {
    first = await train(DATA, model, '--epsilon 2 --seed 1', ['--test', TEST]);
  });

  it('learns within a budget that includes the schema', () => {
    expect(first.json.accuracy).toBeGreaterThan(0.88);
    expect(first.json.epsilon).toBeLessThanOrEqual(2);
    const { entries, noiseMultiplier, samplingRate, steps, delta } = JSON.parse(
      text(model, 'privacy.json'),
    );
    expect(entries.map(({ label }) => label)).toEqual(['table schema', 'training']);
    expect(epsilonFor({ noiseMultiplier, samplingRate, steps, delta })).toBeLessThan(1.7);
  });

  it('writes the same files from a semicolon, UTF-16 copy with unlabelled rows', async () => {
    const rows = [HEADER, ['', '1', '2', 'x', 'y', '3'], ...ROWS];
    const copy = save(Buffer.from(`\uFEFF${csv(rows, ';').replaceAll('.', ',')}`, 'utf16le'));
    const out = fresh();
    await train(copy, out, '--epsilon 2 --seed 1');
    const weights = (all) => ({ ...all, 'model.json': '' }); // Its layer names count up in a process.
    expect(weights(files(out))).toEqual(weights(files(model)));
  });

  it('writes the same report for a neighbouring file, and nothing of its extra row', async () => {
    const extra = ['secret', 'secret', '777777,5', 'secret', '13/01/1901', '777777'];
    const out = fresh();
    await train(save(csv([HEADER, extra, ...ROWS], ';')), out, '--epsilon 2 --seed 1');
    // A report names the released weights by their hash, and may differ in nothing else.
    const report = (folder, name) => {
      const hash = createHash('sha256').update(text(folder, 'weights.bin'), 'latin1');
      return text(folder, name).replaceAll(hash.digest('hex'), '');
    };
    for (const name of ['privacy.json', 'report.html'])
      expect(report(out, name)).toBe(report(model, name));
    expect(text(out, 'schema.json') + text(out, 'model.json')).not.toMatch(/secret|777777/);
    await train(save(csv([HEADER, ...ROWS.slice(1)])), out, '--epsilon 2 --seed 1 --force');
    expect(report(out, 'privacy.json')).toBe(report(model, 'privacy.json'));
  });

  it('predicts what it scored, with columns in any order', async () => {
    const rows = patients(300, 99);
    const file = save(
      csv(
        [[...HEADER, 'id'], ...rows.map((row) => [...row, '=1+1'])].map((row) =>
          row.slice(1).reverse(),
        ),
      ),
    );
    const lines = (await privgrad(['predict', model, file], '--keep id')).out.trim().split('\n');
    expect(lines[0]).toBe('id,prediction,p(Ill),p(Well)');
    const hits = rows.filter((row, i) => lines[i + 1].startsWith(`"'=1+1",${row[0]},`));
    expect(hits.length / 300).toBe(first.json.accuracy);
  });

  it('regresses', async () => {
    const { json } = await privgrad(
      ['train', DATA, '--test', TEST, '--out', fresh()],
      '--target cost --epsilon 3 --seed 1 --steps 60 --json',
    );
    expect(json.task).toBe('regression');
    expect(json.r2).toBeGreaterThan(0.85);
  });

  it('spends nothing on a public schema', async () => {
    const out = fresh();
    const { json } = await train(DATA, out, '--epsilon 2 --seed 1', [
      '--schema',
      SCHEMA,
      '--test',
      TEST,
    ]);
    expect(json.accuracy).toBeGreaterThan(0.88);
    expect(json.statement).toMatch(/schema was given, and is treated as public/);
    expect(JSON.parse(text(out, 'privacy.json')).entries).toHaveLength(1);
  });

  it('never overwrites silently, and never an input', async () => {
    const before = files(model);
    expect((await train(DATA, model, '--epsilon 1')).err).toMatch(/exists.*--force/);
    expect(files(model)).toEqual(before);
    expect((await privgrad(['predict', model, TEST, '--out', DATA])).err).toMatch(/--force/);
    expect((await privgrad(['predict', model, TEST, '--out', TEST, '--force'])).err).toMatch(
      /is an input/,
    );
  });

  it('charges a lasting ledger, but not for a bad file', async () => {
    const ledger = fresh();
    const spend = (epsilon, ...more) =>
      train(DATA, fresh(), `--epsilon ${epsilon}`, ['--ledger', ledger, ...more]);
    expect((await spend(2, '--test', save('a,b\n1,2\n'))).code).toBe(1);
    expect(existsSync(ledger)).toBe(false);
    expect((await spend(2)).err).toMatch(/new ledger/);
    expect((await spend(2)).json.error).toMatch(/Nothing was spent/);
    const { json } = await spend(3);
    expect(openLedger(ledger).entries()).toHaveLength(4);
    expect(openLedger(ledger).epsilon(1e-6)).toBe(json.epsilon);
    expect(json.epsilon).toBeCloseTo(3, 1);
  });

  it('charges an estimate that finds nothing', async () => {
    const [ledger, out] = [fresh(), fresh()];
    const { err } = await train(
      save(csv([HEADER, ...ROWS.slice(0, 9)])),
      out,
      '--epsilon 1 --seed 1',
      ['--ledger', ledger],
    );
    expect(err).toMatch(/Too few rows.*--schema/);
    expect(openLedger(ledger).epsilon(1e-6)).toBeGreaterThan(0.5);
    expect(existsSync(out)).toBe(false);
  });
});

it('forecasts, and keeps the series out of the saved folder', async () => {
  const [file, out, chart] = [save(visits(['=<b>', 'south'])), fresh(), fresh()];
  const options = '--horizon 7 --epsilon 1 --unit adjacent:2 --steps 5';
  const first = await privgrad(['forecast', file, '--out', out, '--chart', chart], options);
  expect(first.err).toMatch(/season: 7/);
  expect(first.out.split('\n')).toHaveLength(16);
  expect(first.out.split('\n')[1]).toMatch(/^"'=<b>",2024-03-25,/);
  expect(readFileSync(chart, 'utf8')).not.toContain('<b>');
  expect(JSON.stringify(files(out))).not.toContain('south');
  expect((await privgrad(['forecast', file, '--load', out])).out).toBe(first.out);
});
