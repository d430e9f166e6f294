import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { roundUp } from '@privgrad/accounting/numerics';
import { loadModel, saveModel } from '@privgrad/core/node';
import {
  type Schema,
  type Table,
  type TableSettings,
  SchemaEstimateError,
  isSameColumnName,
  parseSchema,
  readJsonFile,
  readTrainingTables,
  scoreTable,
  trainOnTable,
} from '@privgrad/tables';
import { useDefaultBackend } from '../platform';
import { privacyReportHtml } from '../report/html';
import { budgetOf } from './budget';
import type { Outcome, Warn } from './outcome';
import type { TRAIN } from './command-flags';
import { FailedJobError, BlockedJobError } from './errors';
import { checkWritable, writeError } from './files';
import { UsageError, type Values } from './flags';
import { DATA, type Job, hasTrained, runJob } from './job';
import { type Files, publish, publishedPaths, warnOfUncoveredFiles } from './publish';
import { statePath } from './state';

type Flags = Values<typeof TRAIN>;

/** The inputs that the reserved training's ε does not depend on, so a rerun may change them. */
const CHANGEABLE = [
  ...[DATA, '--schema', '--task', '--dataset'],
  ...['--hidden', '--learning-rate', '--clip-norm'],
];

function checkAgainstSchema({ target, ignore, task }: Flags, schema: Schema): void {
  if (task !== undefined || ignore.length > 0) {
    throw new UsageError(
      '--schema settles the task and the columns. Leave out --task and --ignore.',
    );
  }
  if (!isSameColumnName(schema.target.name, target)) {
    throw new UsageError(`--target is "${target}", but the schema's is "${schema.target.name}".`);
  }
}

function hashOf({ names, rows, conventions }: Table): string {
  const hash = createHash('sha256').update(JSON.stringify([names, conventions]));
  for (const row of rows) hash.update(JSON.stringify(row));
  return hash.digest('hex');
}

/** Says what the estimate cost, and what has become of the training's part of the budget. */
function afterEstimate({ message, epsilon }: SchemaEstimateError, job: Job, flags: Flags): Error {
  const cost = `${message} The estimate spent ε = ${roundUp(epsilon)}.`;
  if (job.ledger.budget) {
    job.allowChanges(CHANGEABLE);
    return new BlockedJobError(
      `${cost} The ledger has a cap, so the training's part stays reserved for this run. To use ` +
        'it, describe the columns in a public file, and run the same command with --schema added.',
    );
  }
  const refund = flags.ledger === undefined ? '' : " The training's part was given back.";
  return new FailedJobError(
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
  const place = statePath(flags, file);
  checkOutputs(hasTrained(place));
  warnOfUncoveredFiles(out, 'train', [file, flags.test, flags.ledger], warn);
  const given = flags.schema === undefined ? undefined : readJsonFile(flags.schema, parseSchema);
  if (given?.estimated && flags.ledger === undefined) {
    warn('this schema was estimated from data. Without --ledger, ε leaves out what that cost.');
  }
  if (given) checkAgainstSchema(flags, given);
  const { table, test } = readTrainingTables(
    { file, testFile: flags.test, target: flags.target, ignore: flags.ignore, schema: given },
    flags,
  );
  const settings = {
    ...{ ...budget, task, seed, dataset, schema: given },
    ...{ hidden, steps, samplingRate, learningRate, clipNorm },
  };

  async function spend(job: Job): Promise<Files> {
    if (given) job.allowChanges([]);
    try {
      return await trainFiles(table, { ...settings, onWarning: warn }, job);
    } catch (error) {
      throw error instanceof SchemaEstimateError ? afterEstimate(error, job, flags) : error;
    }
  }

  async function deliver(files: Files): Promise<Outcome> {
    publish(out, 'train', files, force);
    const { epsilon, delta, statement } = JSON.parse(String(files['privacy.json']));
    const schema: Schema = JSON.parse(String(files['schema.json']));
    const { target, features } = schema;
    const isUsed = (column: string): boolean =>
      [target, ...features].some(({ name }) => isSameColumnName(name, column));
    return {
      facts: {
        epsilon,
        delta,
        ...(test && (await score(out, schema, test, warn))),
        task: target.kind === 'category' ? 'classification' : 'regression',
        classes: target.kind === 'category' ? target.categories : undefined,
        unusedColumns: table.names.filter((name) => !isUsed(name)),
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
