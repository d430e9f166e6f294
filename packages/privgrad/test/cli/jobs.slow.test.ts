import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { HEADER, csv, patients, scratch } from '../../../tables/test/helpers';
import { watching } from './faults';
import { ONE_CHARGE, PUBLISHED, ledgerLines, privgrad, published, visits } from './helpers';

vi.mock('node:fs', async (original) => (await import('./faults')).watched(await original()));

const { fresh, save } = scratch();
const fixture = (path) => fileURLToPath(new URL(path, import.meta.url));
const SCHEMA = fixture('../../../tables/test/fixtures/schema-v1.json');
const ROWS = patients(600);
const [TABLE, FEW] = [ROWS, ROWS.slice(0, 9)].map((rows) => save(csv([HEADER, ...rows])));
const SERIES = save(visits());
const LINES = {
  train: (file = TABLE) => ['train', file, ...'--target outcome --steps 6'.split(' ')],
  forecast: (file = SERIES) => [
    'forecast',
    file,
    ...'--horizon 2 --unit series --steps 6'.split(' '),
  ],
};
const stateOf = (out) => `${out}.privgrad-state`;
const folder = (path = fresh()) => (fs.mkdirSync(path, { recursive: true }), path);
const home = process.cwd();
afterEach(() => process.chdir(home));

/** Runs the command, and signals it as it stores a file whose path matches. */
async function interruptedAt(file, signal, ...parts) {
  const result = await watching(
    (name, [, path]) => name === 'renameSync' && file.test(path) && process.emit(signal, signal),
    () => privgrad(...parts),
  );
  expect(result.err).toMatch(/Interrupted. The same command resumes/);
  return result;
}
const interrupted = (...given) => interruptedAt(/checkpoint/, ...given);

describe.each(['train', 'forecast'])('an interrupted %s', (command) => {
  const line = (out, ledger, file?) => [
    ...[...LINES[command](file), '--out', out, '--epsilon', '6'],
    ...(ledger ? ['--ledger', ledger] : []),
  ];

  it.each([
    ['SIGINT', 130, fresh()],
    ['SIGTERM', 143, undefined],
  ])('publishes nothing on %s, and resumes with harmless flags', async (signal, exit, ledger) => {
    const out = fresh();
    expect((await interrupted(signal, line(out, ledger))).code).toBe(exit);
    expect(fs.existsSync(out)).toBe(false);
    expect(fs.statSync(stateOf(out)).mode & 0o777).toBe(0o700);
    expect(fs.readFileSync(join(stateOf(out), '.gitignore'), 'utf8')).toBe('*\n');
    const more = command === 'train' ? ['--test', TABLE] : ['--forecasts', fresh()];
    const { code, err, json } = await privgrad(line(out, ledger), '--json --force', more);
    expect([code, err]).toEqual([0, expect.stringMatching(/resuming/)]);
    expect(json.epsilon).toBeLessThanOrEqual(6);
    const report = JSON.parse(published(out)['privacy.json']);
    expect(report).toMatchObject({ format: 'privgrad-report', status: 'completed', steps: 6 });
    expect(report.entries).toHaveLength(ONE_CHARGE[command].length);
    if (ledger) expect(ledgerLines(ledger)).toMatchObject(ONE_CHARGE[command]);
    expect(fs.existsSync(stateOf(out))).toBe(false);
  });

  it('is not resumed on other data, with other flags or on another ledger', async () => {
    const [out, ledger] = [fresh(), fresh()];
    const text = fs.readFileSync(LINES[command]()[1], 'utf8');
    const file = save(text);
    const same = line(out, ledger, file);
    await interrupted('SIGINT', same);
    const before = ledgerLines(ledger);
    const refusal = async (...parts) => (await privgrad(...parts, '--json')).json.error;
    expect(await refusal(same, '--seed 1')).toMatch(
      /changed since: --seed \(it was not given\)\. Undo.* or delete/,
    );
    expect(await refusal(same, '--delta 1e-7')).toMatch(
      /changed since: --delta \(it was 0.000001\)\./,
    );
    expect(await refusal(line(out, fresh(), file))).toMatch(
      /changed since: --ledger \(it was .*\)\./,
    );
    expect(await refusal(line(out, undefined, file))).toMatch(
      /changed since: --ledger \(it was .*\)\./,
    );
    save(text.replace(/\n$/, '1\n'), file);
    expect(await refusal(same)).toMatch(/changed since: the data\./);
    save(text, file);
    fs.renameSync(ledger, `${ledger}-away`);
    expect(await refusal(same)).toMatch(/no longer has the charge/);
    fs.renameSync(`${ledger}-away`, ledger);
    expect(ledgerLines(ledger)).toEqual(before);
    expect((await privgrad(same)).code).toBe(0);
  });

  it('names its model by hash, and publishes no path or user', async () => {
    const [out, ledger] = [fresh(), fresh()];
    await privgrad(line(out, ledger), ['--dataset', 'Made-up wards']);
    const files = published(out);
    const { model, subject } = JSON.parse(files['privacy.json']);
    expect(model.file).toBe(command === 'train' ? 'weights.bin' : 'forecaster.json');
    expect(model.sha256).toBe(
      createHash('sha256').update(files[model.file], 'latin1').digest('hex'),
    );
    expect(subject.dataset).toBe('Made-up wards');
    expect(files['report.html']).toContain(model.sha256);
    expect(files['forecaster.json'] ?? '').not.toContain('weights.bin');
    for (const secret of ['file-', ledgerLines(ledger)[0].by]) {
      expect(JSON.stringify(files)).not.toContain(secret);
    }
  });
});

it('refuses a clip norm that float32 cannot noise before the estimate is paid for', async () => {
  const ledger = fresh();
  const line = [...LINES.train(), '--out', fresh(), '--ledger', ledger];
  const { code, err } = await privgrad(line, '--epsilon 6 --clip-norm 1e39');
  expect([code, err, ledgerLines(ledger)]).toEqual([2, expect.stringMatching(/--clip-norm/), []]);
});

it('says before it spends what a seed does to a ledger, and the ledger shows it', async () => {
  const ledger = fresh();
  const run = (more) => privgrad([...LINES.train(), '--out', fresh(), '--ledger', ledger], more);
  expect((await run('--epsilon 6 --seed 1')).err).toMatch(/every later report will say so/);
  const { err, json } = await run('--epsilon 9 --json');
  expect(err).toMatch(/undone, by an earlier release/);
  expect(json.statement).toMatch(
    /From another release on this ledger \(Training .*\): A fixed seed/,
  );
  expect((await privgrad(['ledger', ledger])).out).toMatch(/warning: Training .* fixed seed/);
});

it.each([
  ['train', 'forecast'],
  ['forecast', 'train'],
])('says that %s and %s protect different units', async (first, second) => {
  const ledger = fresh();
  const run = (command, epsilon) =>
    privgrad([...LINES[command](), '--out', fresh(), '--ledger', ledger, '--epsilon', epsilon]);
  await run(first, '6');
  expect((await run(second, '9')).err).toMatch(/cannot be added.*another ledger/);
});

it('scores a loaded forecaster by the season that it was trained with', async () => {
  const out = fresh();
  const trained = await privgrad(
    [...LINES.forecast(), '--out', out],
    '--epsilon 6 --season 3 --backtest --json',
  );
  const loaded = await privgrad(['forecast', SERIES, '--load', out], '--backtest --json');
  expect(loaded.json).toMatchObject({ season: 3, mase: trained.json.mase });
});

it('warns of predictions that are written into the folder to be published', async () => {
  const out = fresh();
  await privgrad(LINES.train(), ['--out', out], '--epsilon 6');
  const { err } = await privgrad(['predict', out, TABLE, '--out', join(out, 'all.csv')]);
  expect(err).toMatch(/ε does not cover .*all.csv/);
});

describe('the state folder', () => {
  const train = (out, ...more) => [...LINES.train(), '--epsilon', '6', '--out', out, ...more];

  it('lies beside the real folder, however --out spells it', async () => {
    const [out, link] = [folder(), fresh()];
    fs.symlinkSync(out, link);
    process.chdir(out);
    for (const spelling of ['.', `${out}/`, link]) {
      // A resumed run stores its job at once, and no checkpoint until one is due.
      await interruptedAt(spelling === '.' ? /checkpoint/ : /job/, 'SIGINT', train(spelling));
      expect([fs.readdirSync(out), fs.existsSync(stateOf(out))]).toEqual([[], true]);
    }
    expect((await privgrad(train(link))).err).toMatch(/resuming/);
    expect(fs.lstatSync(link).isSymbolicLink()).toBe(true);
    expect(fs.readdirSync('.')).toEqual(PUBLISHED.train);
  });

  it('goes into --state, whose other files stay, and never into --out', async () => {
    const [out, state] = [fresh(), folder()];
    save('mine', join(state, 'notes.txt'));
    await interrupted('SIGINT', train(out, '--state', state));
    expect([fs.readdirSync(state).length, fs.existsSync(stateOf(out))]).toEqual([2, false]);
    expect((await privgrad(train(out, '--state', state))).err).toMatch(/resuming/);
    expect(fs.readdirSync(state)).toEqual(['notes.txt']);
    const inside = await privgrad(train(state, '--state', join(state, 'secret')));
    expect(inside).toMatchObject({ code: 2, err: expect.stringMatching(/outside --out/) });
  });

  it('lies beside the input of a forecast that has no --out', async () => {
    const [root, ledger] = [folder(), fresh()];
    const line = [...LINES.forecast(save(visits(), join(root, 'v.csv'))), '--ledger', ledger];
    await interrupted('SIGINT', line, '--epsilon 1');
    expect(fs.readdirSync(root)).toHaveLength(2);
    expect((await privgrad(line, '--epsilon 1')).out).toMatch(/^id,time/);
    expect(fs.readdirSync(root)).toEqual(['v.csv']);
    expect(ledgerLines(ledger)).toMatchObject(ONE_CHARGE.forecast);
  });

  it('serves one process at a time', async () => {
    const [out, ledger] = [fresh(), fresh()];
    const both = await Promise.all([1, 2].map(() => privgrad(train(out, '--ledger', ledger))));
    expect(both.map(({ code }) => code)).toEqual([0, 1]);
    expect(both[1].err).toMatch(/Another privgrad is at work/);
    expect(ledgerLines(ledger)).toMatchObject(ONE_CHARGE.train);
  });

  it('is left as it is if it is damaged or newer', async () => {
    const out = fresh();
    await interrupted('SIGINT', train(out));
    const path = join(stateOf(out), 'job.json');
    const text = fs.readFileSync(path, 'utf8');
    for (const [changed, message] of [
      [text.replace('"charged":true', '"charged":false'), /damaged/],
      [text.replace('"version":1', '"version":2'), /newer privgrad/],
    ]) {
      save(changed, path);
      expect((await privgrad(train(out))).err).toMatch(message);
      expect(fs.readFileSync(path, 'utf8')).toBe(changed);
    }
  });

  it('resumes from version 1 of its format', async () => {
    const out = fresh();
    fs.cpSync(fixture('fixtures/state-v1'), stateOf(out), { recursive: true });
    const { code, err } = await privgrad(train(out));
    expect([code, err]).toEqual([0, expect.stringMatching(/resuming/)]);
    const { job } = JSON.parse(fs.readFileSync(fixture('fixtures/state-v1/job.json'), 'utf8'));
    expect(JSON.parse(fs.readFileSync(join(out, 'schema.json'), 'utf8'))).toEqual(
      job.progress.schema,
    );
  });
});

describe('the outputs', () => {
  const link = (target, path = fresh()) => (fs.symlinkSync(target, path), path);
  const loop = fresh();

  it.each([
    ['a dangling link', () => link(fresh()), /is a link to .* which does not exist/],
    ['under a dangling link', () => join(link(fresh()), 'a', 'b'), /is a link to/],
    ['a loop of links', () => link(loop, loop), /is a link to/],
    ['a file', () => save(''), /is a file, not a folder/],
    ['under a file', () => join(save(''), 'a', 'b'), /file, not a folder/],
    ['too long a name', () => fresh() + 'x'.repeat(300), /name is too long/],
    ['in the way', () => join(folder(join(fresh(), 'report.html')), '..'), /is a folder/],
  ])('refuses, before spending, an --out that is %s', async (_, make, message) => {
    const [out, ledger] = [make(), fresh()];
    for (const line of Object.values(LINES)) {
      const { code, err } = await privgrad(
        line(),
        ['--out', out, '--ledger', ledger],
        '--epsilon 6 --force',
      );
      expect([code, err]).toEqual([1, expect.stringMatching(message)]);
    }
    expect(fs.existsSync(ledger)).toBe(false);
  });

  it.each([
    [
      [...LINES.train(), '--test', save(csv([HEADER, ['', ...ROWS[0].slice(1)]]))],
      /cannot be scored/,
    ],
    [
      [...LINES.forecast().slice(0, 2), ...'--horizon 60 --unit event --backtest'.split(' ')],
      /horizon/,
    ],
    [[...LINES.forecast(), '--chart', join(save(''), 'chart.svg')], /not a folder/],
  ])('refuses other bad input before spending (%#)', async (line, message) => {
    const [out, ledger] = [fresh(), fresh()];
    expect((await privgrad(line, ['--out', out, '--ledger', ledger], '--epsilon 6')).err).toMatch(
      message,
    );
    expect([ledgerLines(ledger), fs.existsSync(stateOf(out))]).toEqual([[], false]);
  });

  it('keeps, and warns of, private files in the folder that it replaces', async () => {
    const out = folder();
    const [file, ledger, chart] = ['v.csv', 'ledger', 'c.svg'].map((name) => join(out, name));
    save(visits(), file);
    const line = [...LINES.forecast(file), '--out', out, '--ledger', ledger, '--chart', chart];
    await privgrad(line, '--epsilon 1');
    const { code, err } = await privgrad(line, '--epsilon 2 --force');
    expect(code).toBe(0);
    for (const path of [file, ledger, chart]) expect(err).toContain(`ε does not cover ${path}`);
    expect([fs.readFileSync(file, 'utf8'), ledgerLines(ledger).length]).toEqual([visits(), 2]);
  });

  it("removes the other command's model, but not one that privgrad did not save", async () => {
    const out = folder();
    const run = (command) => privgrad(LINES[command](), ['--out', out], '--epsilon 6 --force');
    save('{}', join(out, 'model.json'));
    expect((await run('forecast')).err).toMatch(/ε does not cover .*model.json/);
    expect(published(out)['model.json']).toBe('{}');
    await run('train');
    expect(fs.readdirSync(out)).toEqual(PUBLISHED.train);
  });

  it('replaces a single file through its link, and keeps it as private as it was', async () => {
    const file = save('old');
    fs.chmodSync(file, 0o600);
    await privgrad(LINES.forecast(), ['--forecasts', link(file)], '--epsilon 1 --force');
    expect(fs.readFileSync(file, 'utf8')).toMatch(/^id,time/);
    expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  });
});

describe('the estimate of a schema', () => {
  it('gives its cost if it finds too little, and gives back the rest', async () => {
    const [out, ledger] = [fresh(), fresh()];
    const { err } = await privgrad(
      LINES.train(FEW),
      ['--out', out, '--ledger', ledger],
      '--epsilon 1 --seed 1',
    );
    const { json } = await privgrad(['ledger', ledger, '--json']);
    expect(Number(/spent ε = ([\d.]+)\. /.exec(err)[1])).toBeCloseTo(json.epsilon, 3);
    expect(err).not.toMatch(/Nothing was spent|resumes/);
    expect(ledgerLines(ledger)).toMatchObject([
      { label: 'table schema', caveats: [expect.stringMatching(/seed/)] },
    ]);
    expect(fs.existsSync(stateOf(out))).toBe(false);
  });

  it('keeps the rest under a cap, for the same command with --schema', async () => {
    const [out, ledger] = [fresh(), fresh()];
    await privgrad(['ledger', ledger], '--epsilon 1');
    const line = [
      ...LINES.train(FEW),
      '--out',
      out,
      '--ledger',
      ledger,
      '--share',
      '1',
      '--seed',
      '1',
    ];
    const first = await privgrad(line, '--ignore cost');
    expect(first.err).toMatch(/stays reserved.*--schema added/);
    expect((await privgrad(line, ['--schema', SCHEMA], '--sampling-rate 0.5')).err).toMatch(
      /--sampling-rate/,
    );
    const { json } = await privgrad(line, ['--schema', SCHEMA, '--json']);
    expect(json.epsilon).toBeCloseTo(1, 2);
    expect(ledgerLines(ledger)).toMatchObject(ONE_CHARGE.train);
  });

  it('has noise of its own for each plan on a ledger, even with one seed', async () => {
    const ledger = fresh();
    const keys = [];
    const counts = await import('../../../tables/src/schema/counts');
    const { createCounter } = counts;
    const spy = vi.spyOn(counts, 'createCounter').mockImplementation((terms, random) => {
      keys.push(random.fork(0).uniform());
      return createCounter(terms, random);
    });
    for (const epsilon of ['4', '8']) {
      await privgrad(
        LINES.train(),
        ['--out', fresh(), '--ledger', ledger, '--epsilon', epsilon],
        '--seed 1',
      );
    }
    spy.mockRestore();
    expect(new Set(keys).size).toBe(2);
  });

  it('trains as on any table if it names classes that no row has', async () => {
    const estimate = await import('../../../tables/src/schema/estimate');
    const schema = (await import('../../../tables/src/schema/parse')).parseSchema(
      JSON.parse(fs.readFileSync(SCHEMA, 'utf8')),
    );
    const spy = vi.spyOn(estimate, 'estimateSchema').mockReturnValue(schema);
    const rows = ROWS.map(([, ...rest]) => ['Unsure', ...rest]);
    const outs = [fresh(), fresh()];
    const run = (out, all) =>
      privgrad(
        LINES.train(save(csv([HEADER, ...all]))),
        ['--out', out],
        '--epsilon 1 --seed 1 --sampling-rate 1',
      );
    const results = [
      await run(outs[0], rows),
      await run(outs[1], [['Unsure', ...ROWS[9].slice(1)], ...rows]),
    ];
    spy.mockRestore();
    expect(results.map(({ code }) => code)).toEqual([0, 0]);
    expect(published(outs[0])).toEqual(published(outs[1]));
    const weights = Buffer.from(published(outs[0])['weights.bin'], 'latin1');
    expect(new Float32Array(Uint8Array.from(weights).buffer).every(Number.isFinite)).toBe(true);
  });
});

describe('privgrad ledger', () => {
  it('makes no ledger by a mistyped name, and changes no cap', async () => {
    const ledger = fresh();
    expect((await privgrad(['ledger', ledger])).err).toMatch(/no ledger/);
    expect((await privgrad(['ledger', ledger, '--create'])).code).toBe(2);
    const share = await privgrad(
      LINES.train(),
      ['--out', fresh(), '--ledger', ledger],
      '--share 1',
    );
    expect(share).toMatchObject({ code: 2, err: expect.stringMatching(/has a cap/) });
    expect(fs.existsSync(ledger)).toBe(false);
    expect((await privgrad(['ledger', ledger], '--create --epsilon 2')).out).toMatch(
      /left: ε = 2\n/,
    );
    expect((await privgrad(['ledger', ledger], '--epsilon 3')).err).toMatch(/cannot be changed/);
    expect((await privgrad(['ledger', join(TABLE, '..')], '--epsilon 3')).err).toMatch(
      /other files/,
    );
  });

  it("gives out shares at the cap's δ, and shows who took them and when", async () => {
    const [ledger, began] = [fresh(), new Date().toISOString()];
    await privgrad(['ledger', ledger], '--epsilon 8 --delta 1e-5');
    const line = (share) => [
      ...LINES.train(),
      '--out',
      fresh(),
      '--ledger',
      ledger,
      '--share',
      share,
    ];
    const { json: first } = await privgrad(line('0.5'), '--json');
    expect(first).toMatchObject({ epsilon: expect.closeTo(4, 2), delta: 1e-5 });
    await interrupted('SIGINT', line('1'), ['--schema', SCHEMA]);
    const { json } = await privgrad(['ledger', ledger, '--json']);
    expect(json.cap).toEqual({ epsilon: 8, delta: 1e-5 });
    expect(json.releases.map(({ unfinished }) => unfinished)).toEqual([false, false, true]);
    expect(json.releases[1].total).toBe(first.epsilon);
    expect(json.epsilon).toBeLessThanOrEqual(8);
    expect(json.left).toBeLessThan(0.05);
    expect(json.releases.every(({ at, by }) => at >= began && by.includes('@'))).toBe(true);
    expect((await privgrad(['ledger', ledger])).out).toMatch(
      /@\S+ +unfinished +[\d.]+ +Training.*outcome/,
    );
    expect((await privgrad(line('1'))).err).toMatch(/An unfinished run holds.*Nothing was spent/);
  });
});
