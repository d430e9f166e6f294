import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadModel, saveModel } from '@privgrad/core/node';
import {
  type Schema,
  type Selection,
  type Table,
  type TableSettings,
  EstimateError,
  foldName,
  isMissing,
  parseSchema,
  readTable,
  scoreTable,
  trainOnTable,
  usableRows,
} from '@privgrad/tables';
import { useDefaultBackend } from '../platform';
import { roundUp } from '../report/format';
import { privacyReportHtml } from '../report/html';
import { budgetOf } from './budget';
import type { Outcome, TRAIN, Warn } from './commands';
import { FinalError, WaitingError } from './errors';
import { checkWritable, readJson, writeError } from './files';
import { UsageError, type Values } from './flags';
import { DATA, type Job, isDelivering, runJob } from './job';
import { type Files, publish, publishedPaths, warnOfCompany } from './publish';
import { statePlace } from './state';

type Flags = Values<typeof TRAIN>;

/** What the reservation of a training does not depend on. */
const UNPLANNED = [
  ...[DATA, '--schema', '--task', '--dataset'],
  ...['--hidden', '--learning-rate', '--clip-norm'],
];

function selectionOf({ target, ignore, task }: Flags, schema?: Schema): Selection {
  if (!schema) return { columns: [target], othersExcept: ignore };
  if (task !== undefined || ignore.length > 0) {
    throw new UsageError(
      '--schema settles the task and the columns. Leave out --task and --ignore.',
    );
  }
  if (foldName(schema.target.name) !== foldName(target)) {
    throw new UsageError(`--target is "${target}", but the schema's is "${schema.target.name}".`);
  }
  return { columns: [schema.target, ...schema.features].map(({ name }) => name) };
}

function readTables(file: string, flags: Flags, given?: Schema): { table: Table; test?: Table } {
  const table = readTable(file, selectionOf(flags, given), flags);
  const [target] = table.names;
  if (table.names.length < 2) throw new Error(`${file} has no column besides the target.`);
  if (given && usableRows(table, given).length === 0) {
    throw new Error(`No row has a value of "${target}" that the schema allows. Check both.`);
  }
  if (flags.test === undefined) return { table };
  const test = readTable(flags.test, { columns: table.names }, flags);
  const scorable = given
    ? usableRows(test, given).length > 0
    : test.rows.some(([cell]) => !isMissing(cell));
  if (scorable) return { table, test };
  throw new Error(`${flags.test} has no usable value of "${target}", so it cannot be scored.`);
}

function hashOf({ names, rows, conventions }: Table): string {
  const hash = createHash('sha256').update(JSON.stringify([names, conventions]));
  for (const row of rows) hash.update(JSON.stringify(row));
  return hash.digest('hex');
}

/** Says what the estimate cost, and what has become of the training's part of the budget. */
function afterEstimate({ message, epsilon }: EstimateError, job: Job, flags: Flags): Error {
  const cost = `${message} The estimate spent ε = ${roundUp(epsilon)}.`;
  if (job.ledger.budget) {
    job.allowChanges(UNPLANNED);
    return new WaitingError(
      `${cost} The ledger has a cap, so the training's part stays reserved for this run. To use ` +
        'it, describe the columns in a public file, and run the same command with --schema added.',
    );
  }
  const refund = flags.ledger === undefined ? '' : " The training's part was given back.";
  return new FinalError(
    `${cost}${refund} Describe the columns in a public --schema file, leave some out with ` +
      '--ignore, or raise --epsilon.',
  );
}

async function trainFiles(table: Table, settings: TableSettings, job: Job): Promise<Files> {
  await useDefaultBackend(settings.onWarning);
  const { model, schema, report } = await trainOnTable(table, settings, job);
  const draft = join(job.folder, 'draft');
  try {
    job.checkFinished(report);
    await saveModel(draft, model, report);
  } catch (error) {
    throw writeError(job.folder, error);
  } finally {
    model.dispose();
  }
  const saved = ['privacy.json', 'weights.bin', 'model.json'];
  return {
    ...Object.fromEntries(saved.map((name) => [name, readFileSync(join(draft, name))])),
    'schema.json': Buffer.from(`${JSON.stringify(schema, null, 2)}\n`),
    'report.html': Buffer.from(privacyReportHtml(report)),
  };
}

async function score(out: string, schema: Schema, test: Table, warn: Warn): Promise<object> {
  await useDefaultBackend(warn);
  const model = await loadModel(out);
  try {
    return scoreTable({ model, schema }, test);
  } finally {
    model.dispose();
  }
}

export async function train(flags: Flags, [file]: readonly string[], warn: Warn): Promise<Outcome> {
  const { out, force, task, seed, dataset } = flags;
  const { hidden, steps, samplingRate, learningRate, clipNorm } = flags;
  const budget = budgetOf(flags);
  const inputs = [file, flags.test, flags.schema];
  const paths = publishedPaths(out, 'train');
  const checkOutputs = (replacing: boolean): void =>
    checkWritable(paths, force || replacing, inputs);
  const place = statePlace(flags, file);
  checkOutputs(isDelivering(place));
  warnOfCompany(out, 'train', [file, flags.test, flags.ledger], warn);
  const given = flags.schema === undefined ? undefined : readJson(flags.schema, parseSchema);
  if (given?.estimated && flags.ledger === undefined) {
    warn('this schema was estimated from data. Without --ledger, ε leaves out what that cost.');
  }
  const { table, test } = readTables(file, flags, given);
  const settings = {
    ...{ ...budget, task, seed, dataset, schema: given },
    ...{ hidden, steps, samplingRate, learningRate, clipNorm },
  };

  async function spend(job: Job): Promise<Files> {
    if (given) job.allowChanges([]);
    try {
      return await trainFiles(table, { ...settings, onWarning: warn }, job);
    } catch (error) {
      throw error instanceof EstimateError ? afterEstimate(error, job, flags) : error;
    }
  }

  async function deliver(files: Files): Promise<Outcome> {
    publish(out, 'train', files, force);
    const { epsilon, delta, statement } = JSON.parse(String(files['privacy.json']));
    const schema: Schema = JSON.parse(String(files['schema.json']));
    const { target, features } = schema;
    const used = new Set([target, ...features].map(({ name }) => foldName(name)));
    return {
      facts: {
        epsilon,
        delta,
        ...(test && (await score(out, schema, test, warn))),
        task: target.kind === 'category' ? 'classification' : 'regression',
        classes: target.kind === 'category' ? target.categories : undefined,
        unusedColumns: table.names.filter((name) => !used.has(foldName(name))),
        model: out,
        report: join(out, 'report.html'),
      },
      details: { statement },
    };
  }

  const description = `train ${file} --target ${flags.target} --out ${out}`;
  const identity = { settings: { ...settings, target: table.names[0] }, data: hashOf(table) };
  return runJob(
    { ...identity, place, description, checkOutputs, train: spend, deliver },
    flags,
    warn,
  );
}
