import { join } from 'node:path';
import { saveModel } from '@privgrad/core/node';
import { privacyReportHtml } from '../report/html';
import { foldName } from '../table/cells';
import { scoreTable } from '../table/predict';
import { type Selection, readTable } from '../table/read';
import { type Schema, parseSchema } from '../table/schema';
import { trainOnTable } from '../table/train';
import type { Outcome, TRAIN, Warn } from './commands';
import { checkWritable, readJson, writeOutput } from './files';
import { UsageError, type Values } from './flags';
import { ledgerAt } from './ledger';

const FILES = ['model.json', 'weights.bin', 'privacy.json', 'schema.json', 'report.html'];

function selectionOf({ target, ignore, task }: Values<typeof TRAIN>, schema?: Schema): Selection {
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

export async function train(
  flags: Values<typeof TRAIN>,
  [file]: readonly string[],
  warn: Warn,
): Promise<Outcome> {
  const { out, force } = flags;
  const paths = FILES.map((name) => join(out, name));
  checkWritable(paths, force, [file, flags.test, flags.schema]);
  const given = flags.schema === undefined ? undefined : readJson(flags.schema, parseSchema);
  if (given?.estimated && flags.ledger === undefined) {
    warn('this schema was estimated from data. Without --ledger, ε leaves out what that cost.');
  }
  const table = readTable(file, selectionOf(flags, given), flags);
  if (table.names.length < 2) throw new Error(`${file} has no column besides the target.`);
  const test = flags.test && readTable(flags.test, { columns: table.names }, flags);
  const ledger = ledgerAt(flags.ledger, warn);

  const trained = await trainOnTable(table, { ...flags, ledger, schema: given, onWarning: warn });
  const { model, schema, report } = trained;
  try {
    const page = privacyReportHtml(report);
    checkWritable(paths, force);
    writeOutput(join(out, 'report.html'), page, force);
    await saveModel(out, model, report);
    writeOutput(join(out, 'schema.json'), `${JSON.stringify(schema, null, 2)}\n`, force);
    if (flags.seed !== undefined) warn('--seed lets others remove the noise. Do not publish this.');
    const used = new Set([schema.target, ...schema.features].map(({ name }) => foldName(name)));
    const { target } = schema;
    return {
      facts: {
        epsilon: report.epsilon,
        delta: report.delta,
        ...(test && scoreTable(trained, test)),
        task: target.kind === 'category' ? 'classification' : 'regression',
        classes: target.kind === 'category' ? target.categories : undefined,
        unusedColumns: table.names.filter((name) => !used.has(foldName(name))),
        model: out,
        report: join(out, 'report.html'),
      },
      details: { statement: report.statement },
    };
  } finally {
    model.optimizer.dispose();
    model.dispose();
  }
}
