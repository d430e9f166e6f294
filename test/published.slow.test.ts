// Every path that publishes something goes through the harness in support/neighbours.ts.
import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { adaSig, quantileClip } from '@privgrad/clipping';
import { folderCheckpoints } from '@privgrad/core/node';
import { createPanel } from '@privgrad/forecasting';
import { privateAdam } from '@privgrad/optimizers';
import { fixedSize, perUser, poisson, shuffle } from '@privgrad/samplers';
import { loadEncoder } from '@privgrad/transformers';
import { privateMetrics, privateSearch } from '@privgrad/tuning';
import * as tf from '@tensorflow/tfjs';
import { createLedger, fitForecaster, fitPrivate, privacyReportHtml, saveModel } from 'privgrad';
import { describe, expect, it, vi } from 'vitest';
import { ledgerLines, privgrad } from '../packages/privgrad/test/cli/helpers';
import { expectSameBytes, filesIn } from './support/neighbours';

vi.mock('../packages/core/src/step/gaussian-noise', async (original) => {
  const { heldNoise } = await import('./support/neighbours');
  return { gaussianNoise: heldNoise((await original()).gaussianNoise) };
});
vi.mock('../packages/tables/src/schema/counts', async (original) => {
  const [{ heldCounter }, real] = await Promise.all([import('./support/neighbours'), original()]);
  return { ...real, createCounter: heldCounter(real.createCounter) };
});

const range = (length, at) => Array.from({ length }, (_, i) => at(i));
/** Rows of two features and a target. */
const ROWS = range(40, (i) => [Math.sin(i), Math.cos(3 * i), i % 2]);
const lastCell = (rows, value) => rows.with(-1, rows.at(-1).with(-1, value));
const REPLACED = [ROWS, ROWS.with(0, [1e30, NaN, 1]), lastCell(ROWS, 0)];
const ADDED = [[[9, 9, 1], ...ROWS], ROWS.slice(1), ROWS.slice(0, -1)];

function classifier(named = true) {
  const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
  const layer = { units: 1, inputShape: [2], activation: 'sigmoid', kernelInitializer };
  const model = tf.sequential({
    name: named ? 'risk' : undefined,
    layers: [tf.layers.dense({ ...layer, name: named ? 'output' : undefined })],
  });
  model.compile({ optimizer: 'adam', loss: 'binaryCrossentropy' });
  return model;
}

/** Trains, and gives the report with everything that callbacks and warnings showed. */
async function fit(model, rows, options) {
  const shown = [];
  const [x, y] = [rows.map((row) => row.slice(0, 2)), rows.map((row) => row.slice(2))];
  const report = await fitPrivate(model, x, y, {
    ...{ delta: 1e-5, steps: 3, onWarning: (message) => shown.push(message) },
    callbacks: { onBatchEnd: (_, logs) => shown.push({ ...logs }) },
    ...options,
  });
  return { report, shown };
}

/** Trains with the plugins for an input, and publishes all that a script can. */
const saving = (pluginsFor) => async (rows, out) => {
  const model = classifier();
  const { report, shown } = await fit(model, rows, {
    noiseMultiplier: 2,
    plugins: pluginsFor(rows),
  });
  await saveModel(out, model, report);
  writeFileSync(join(out, 'report.html'), privacyReportHtml(report));
  return shown;
};

describe('fitPrivate and saveModel', () => {
  const secretCount = () => poisson({ rate: 0.5, batchSize: 20 });

  it.each([
    ['Poisson batches', () => [poisson({ batchSize: 20 }), privateMetrics()]],
    ['shuffled batches', () => [shuffle({ batchSize: 20 }), privateAdam({ learningRate: 0.1 })]],
    ['batches of one size', () => [fixedSize({ batchSize: 20 }), adaSig()]],
  ])('with %s, when a row is replaced', (_, plugins) => expectSameBytes(REPLACED, saving(plugins)));

  it('with a fixed rate, when a row is added or removed too', () =>
    expectSameBytes(
      [...REPLACED, ...ADDED],
      saving(() => [secretCount(), quantileClip(), privateMetrics()]),
    ));

  it('per person, when all the rows of one are replaced by many more', () => {
    const withOwners = ROWS.map((row, i) => Object.assign([...row], { user: `p${i % 8}` }));
    const others = withOwners.filter(({ user }) => user !== 'p0');
    const many = range(300, (i) => Object.assign([i, -i, 1], { user: 'someone else' }));
    return expectSameBytes(
      [withOwners, [...many, ...others], [...others, many[0]]],
      saving((rows) => [perUser({ users: rows.map(({ user }) => user), batchSize: 4 })]),
    );
  });

  it.each([
    ['a count that sets the rate', [ROWS, ADDED[0]], () => [poisson({ batchSize: 20 })]],
    [
      'a note made from a cell',
      REPLACED,
      (rows) => [secretCount(), { name: 'leak', setup: () => ({ notes: [`${rows.at(-1)[2]}`] }) }],
    ],
  ])('is not passed by %s', (_, inputs, plugins) =>
    expect(expectSameBytes(inputs, saving(plugins))).rejects.toThrow(/to deeply equal/),
  );
});

it('the public part of every checkpoint', () =>
  expectSameBytes([...REPLACED, ...ADDED], async (rows, out, scratch) => {
    const store = folderCheckpoints(scratch);
    let saves = 0;
    async function save(checkpoint) {
      await store.save(checkpoint);
      cpSync(join(scratch, 'public'), join(out, String(saves++)), { recursive: true });
    }
    const plugins = [poisson({ rate: 0.5, batchSize: 20 })];
    const options = { noiseMultiplier: 2, plugins, checkpointSteps: 1 };
    await fit(classifier(), rows, { ...options, checkpoint: { ...store, save } });
  }));

it('a search, whichever trial wins and however many there are', async () => {
  const counts = new Set();
  const inputs = [...REPLACED, ...REPLACED].map((rows, i) => ({ rows, seed: i, winner: i % 3 }));
  await expectSameBytes(inputs, async ({ rows, seed, winner }, out) => {
    let count = 0;
    const { value, ...result } = await privateSearch({
      ...{ ledger: createLedger(), epsilon: 4, delta: 1e-6, candidates: [20], seed },
      ...{ meanTrials: 3, repeats: 'geometric' },
      async trial(batchSize, budget) {
        const model = classifier(false);
        await fit(model, rows, { ...budget, batchSize, steps: 1 });
        return { score: count++ < winner ? 0 : 1, value: model };
      },
    });
    counts.add(count);
    await saveModel(out, value, result.report);
    writeFileSync(join(out, 'report.html'), privacyReportHtml(result.report));
    // The score is a released value, and here only picks the winner.
    return [{ ...result, score: undefined }, value.toJSON()];
  });
  expect(counts.size).toBeGreaterThan(2);
});

it('a saved encoder', () => {
  const source = fileURLToPath(
    new URL('../packages/transformers/test/fixtures/bert', import.meta.url),
  );
  const texts = range(8, (i) => [2, 5 + i, 6, 7, 3, 0]);
  const inputs = [texts, texts.with(0, [2, 3, 0, 0, 0, 0]), lastCell(texts, 9), texts.slice(1)];
  return expectSameBytes(inputs, async (ids, out) => {
    const encoder = await loadEncoder(source, { maxLength: 6, classes: 2 });
    const head = encoder.model.getLayer('classifier');
    head.setWeights(head.getWeights().map((weight) => tf.zerosLike(weight)));
    encoder.model.compile({ optimizer: 'sgd', loss: 'sparseCategoricalCrossentropy' });
    const x = tf.tensor2d(ids, undefined, 'int32');
    const report = await fitPrivate(encoder.model, x, tf.ones([ids.length]), {
      ...{ noiseMultiplier: 2, delta: 1e-5, steps: 1 },
      plugins: [poisson({ rate: 0.5, batchSize: 4 })],
    });
    encoder.save(out);
    return report;
  });
});

const SERIES = range(6, (s) => range(30, (t) => 10 * s + (t % 7) + 0.5));
const UNKNOWN = range(30, () => null);

it('a forecaster', () =>
  expectSameBytes(
    [
      SERIES,
      lastCell(SERIES, null),
      SERIES.with(0, UNKNOWN),
      SERIES.with(
        0,
        range(30, (t) => -1e9 * t),
      ),
    ],
    async (series, out) => {
      const options = {
        horizon: 2,
        unit: 'series',
        noiseMultiplier: 2,
        delta: 1e-5,
        steps: 2,
        seed: 1,
      };
      const forecaster = await fitForecaster(createPanel(series), options);
      writeFileSync(join(out, 'forecaster.json'), JSON.stringify(forecaster));
    },
  ));

const csv = (rows, delimiter = ',') =>
  rows.map((row) => `${row.map((cell) => cell ?? '').join(delimiter)}\n`).join('');

/** Runs a command on a file. Its messages count as published too, as they would in a log. */
const command = (name, flags) => async (text, out, scratch) => {
  const [file, ledger] = [join(scratch, 'data.csv'), join(scratch, 'ledger')];
  writeFileSync(file, text);
  const more = name === 'forecast' ? ['--forecasts', join(scratch, 'next.csv')] : [];
  // The seed fixes the initial weights, which come from no release.
  const result = await privgrad(
    [name, file, '--out', join(out, 'model'), '--ledger', ledger, ...more],
    `--epsilon 4 --steps 2 --seed 1 --json ${flags}`,
  );
  expect(result.code, result.err).toBe(0);
  return [
    result,
    ledgerLines(ledger).map(({ label, name, mechanism }) => [label, name, mechanism]),
  ];
};

/** A file that cannot be read safely is refused, with a flag as the remedy and no cell shown. */
async function expectRefusal(text, [name, ...flags]) {
  const folder = mkdtempSync(join(tmpdir(), 'privgrad-'));
  const [file, out, ledger] = ['data.csv', 'model', 'ledger'].map((part) => join(folder, part));
  writeFileSync(file, text);
  const result = await privgrad(
    [name, file, ...flags, '--out', out, '--ledger', ledger],
    '--epsilon 4',
  );
  expect([result.code, existsSync(out) ? filesIn(out) : {}, ledgerLines(ledger)]).toEqual([
    1,
    {},
    [],
  ]);
  expect(result.err).toMatch(/--\w+/);
  expect(result.err).not.toMatch(/Lonely|North|South/);
  rmSync(folder, { recursive: true });
}

describe('privgrad train', () => {
  const HEADER = ['age', 'town', 'outcome'];
  const TOWNS = ['North', 'South'];
  const PEOPLE = range(400, (i) => [20 + (i % 50), TOWNS[i % 2], i % 3 ? 'well' : 'ill']);
  const RARE = [117, 'Lonely Cove', 'rare disease'];
  const TABLES = [
    PEOPLE,
    [RARE, ...PEOPLE],
    PEOPLE.slice(1),
    [['', '', 'ill'], ...PEOPLE],
    [['unknown', '12', 'ill'], ...PEOPLE],
    [...PEOPLE, ['"1,5"', '13/02/2024', 'ILL.']],
    lastCell(PEOPLE, ''),
    lastCell(PEOPLE, 'unheard of'),
  ];

  it('on a table with a header', async () => {
    const texts = TABLES.map((rows) => csv([HEADER, ...rows]));
    const { files } = await expectSameBytes(texts, command('train', '--target outcome'));
    expect(Object.keys(files)).toContain(join('model', 'schema.json'));
  });

  it('on a table with no header, whose columns a flag names', () =>
    expectSameBytes(
      TABLES.map((rows) => csv(rows)),
      command('train', `--target outcome --hidden 2 --columns ${HEADER}`),
    ));

  it.each([
    ['a class as the target', [HEADER, ...PEOPLE], 'ill'],
    ['no header', PEOPLE, 'outcome'],
    ['a header whose name recurs below it', [HEADER, ...lastCell(PEOPLE, 'outcome')], 'outcome'],
    ['no header, and the first row’s class as the target', PEOPLE, 'ill'],
    ['no header, and a rare first row', [RARE, ...PEOPLE], 'rare disease'],
  ])('publishes and spends nothing with %s', (_, rows, target) =>
    expectRefusal(csv(rows), ['train', '--target', target]),
  );
});

describe('privgrad forecast', () => {
  const IDS = range(6, (s) => `ward${s}`);
  const DAYS = range(30, (t) => new Date(Date.UTC(2024, 0, 1 + t)).toISOString().slice(0, 10));
  const PANELS = [
    SERIES,
    lastCell(SERIES, null),
    SERIES.with(0, SERIES[0].with(0, null)),
    SERIES.with(0, SERIES[0].with(0, 'NA')),
    SERIES.with(0, UNKNOWN),
    SERIES.with(
      0,
      range(30, (t) => t),
    ),
    SERIES.with(
      0,
      range(30, (t) => 2000 + t),
    ),
    SERIES.with(
      5,
      range(30, () => '1,5'),
    ),
  ];
  const long = (series) => IDS.flatMap((id, s) => DAYS.map((day, t) => [id, day, series[s][t]]));
  const wide = (series) => DAYS.map((day, t) => [day, ...series.map((values) => values[t])]);
  const lines = (series) => series.map((values, s) => [IDS[s], ...values]);

  it.each([
    ['a long table', (s) => [['ward', 'date', 'visits'], ...long(s)], ''],
    ['a long table with no header', long, ' --columns id,date,value'],
    ['a wide table', (s) => [['date', ...IDS], ...wide(s)], ''],
    ['a wide table with no header', wide, ` --columns date,${IDS}`],
    ['lines under a header', (s) => [['id', ...range(30, (t) => `v${t}`)], ...lines(s)], ''],
    ['lines with no header', lines, ' --layout lines --no-header'],
  ])('on %s', (_, layOut, flags) =>
    expectSameBytes(
      PANELS.map((series) => csv(layOut(series), ';')),
      command('forecast', `--horizon 2 --unit series${flags}`),
    ),
  );

  it('publishes and spends nothing for a wide table with no header', () =>
    expectRefusal(csv(wide(SERIES)), ['forecast', '--horizon', '2', '--unit', 'series']));
});
