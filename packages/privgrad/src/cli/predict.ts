import { join } from 'node:path';
import { loadModel } from '@privgrad/core/node';
import {
  modelFitsSchema,
  parseSchema,
  predictTable,
  readJsonFile,
  readTable,
  toCsv,
} from '@privgrad/tables';
import { useDefaultBackend } from '../platform';
import type { Outcome, Warn } from './outcome';
import type { PREDICT } from './command-flags';
import { checkWritable, writeOutput } from './files';
import type { Values } from './flags';
import { warnOfUncoveredFiles } from './publish';

export async function predict(
  flags: Values<typeof PREDICT>,
  [folder, file]: readonly string[],
  warn: Warn,
): Promise<Outcome> {
  const { out, keep, force } = flags;
  checkWritable([out], force, [file]);
  warnOfUncoveredFiles(folder, 'train', [out], warn);
  const schema = readJsonFile(join(folder, 'schema.json'), parseSchema);
  const { features, target } = schema;
  const table = readTable(file, { columns: [...keep, ...features.map(({ name }) => name)] }, flags);
  await useDefaultBackend(warn);
  const model = await loadModel(folder);
  try {
    if (!modelFitsSchema({ model, schema })) {
      throw new Error(`The schema in ${folder} does not fit its model. Restore the saved one.`);
    }
    const predictions = predictTable({ model, schema }, table);
    const classes = target.kind === 'category' ? target.categories : undefined;
    const kept = table.rows.map((row) => row.slice(0, keep.length));
    const csv = toCsv([
      [...keep, 'prediction', ...(classes ?? []).map((name) => `p(${name})`)],
      ...predictions.map(({ prediction, probabilities = [] }, i) => [
        ...kept[i],
        prediction,
        ...probabilities,
      ]),
    ]);
    if (out !== undefined) {
      writeOutput(out, csv, force);
      return { facts: { rows: predictions.length, out } };
    }
    const rows = predictions.map((p, i) => (keep.length > 0 ? { ...p, kept: kept[i] } : p));
    return { facts: {}, text: csv, details: { classes, predictions: rows } };
  } finally {
    model.dispose();
  }
}
