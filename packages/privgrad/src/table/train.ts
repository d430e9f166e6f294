import { calibrateNoise, composeMechanisms } from '@privgrad/accounting';
import {
  BudgetError,
  type DataSource,
  type Ledger,
  type PrivacyReport,
  createRandom,
} from '@privgrad/core';
import { learningRateSchedule } from '@privgrad/optimizers';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from '../fit-private';
import { useDefaultBackend } from '../platform';
import { createCounter } from './counts';
import type { DEFAULTS } from './defaults';
import { codesOf, denseRows, widthOf } from './encode';
import { type Task, estimateSchema } from './estimate';
import { countsMechanism, thresholdedCountsDefinition } from './event';
import type { Table } from './read';
import type { Schema } from './schema';

export interface TableSettings extends Readonly<typeof DEFAULTS> {
  /** The limit on the ledger's total. */
  readonly epsilon: number;
  readonly delta: number;
  readonly ledger: Ledger;
  readonly schema?: Schema;
  readonly task?: Task;
  readonly seed?: string;
  readonly onWarning: (message: string) => void;
}

export interface TableModel {
  readonly model: tf.LayersModel;
  readonly schema: Schema;
}

/** The estimate's part of the budget, as a part of 1/σ², and its part of δ. */
const [SCHEMA_SHARE, EXPOSURE_SHARE] = [0.4, 0.01];
/** Adam ignores the scale of its gradients, so any public divisor serves. */
const DIVISOR = 100;
const UNIT = 'any one example';

const READING_NOTE =
  'Each row of the table is one example. Treated as public: the names and order of the columns, ' +
  "the file's encoding, delimiter and division into rows, and that it was accepted as well-formed " +
  'with clear conventions for decimals and dates. The number of rows is not used or saved.';

function schemaNote(given?: Schema): string {
  if (!given)
    return 'The kinds, ranges and categories of the columns were estimated within this ε.';
  return given.estimated
    ? 'The schema was estimated by an earlier run. If that read the same people, its cost is in ' +
        'this ε only if both runs were charged to one ledger.'
    : 'The schema was given, and is treated as public.';
}

/** Charges the ledger, and only then looks at the table. */
function payForSchema(table: Table, settings: TableSettings): Schema {
  const { ledger, epsilon, delta, seed, task } = settings;
  const help = { definitions: [thresholdedCountsDefinition] };
  const accountant = ledger.accountant(help);
  const earlier = ledger.commitments().map(({ mechanism }) => mechanism);
  const limits = [{ epsilon, delta }, ...(ledger.budget ? [ledger.budget] : [])];
  const exposure = EXPOSURE_SHARE * Math.min(...limits.map((limit) => limit.delta));
  const mechanism = (noiseMultiplier: number): ReturnType<typeof composeMechanisms> =>
    composeMechanisms([...earlier, countsMechanism({ noiseMultiplier, exposure })]);
  const allThatIsLeft = limits.map((limit) => {
    const spent = accountant.epsilon(composeMechanisms(earlier), limit.delta);
    if (spent < 0.99 * limit.epsilon) return calibrateNoise({ ...limit, accountant, mechanism });
    throw new BudgetError(
      `The ledger is at ε = ${spent.toPrecision(4)}, so too little is left of ${limit.epsilon}. ` +
        "Nothing was spent. --epsilon limits the ledger's total, as does the ledger's own budget.",
    );
  });
  const terms = { noiseMultiplier: Math.max(...allThatIsLeft) / Math.sqrt(SCHEMA_SHARE), exposure };
  ledger.spend({ label: 'table schema', mechanism: countsMechanism(terms), unit: UNIT }, help);
  return estimateSchema(table, createCounter(terms, createRandom(seed).fork('schema')), task);
}

/** The rows that have a usable target. Dropping the others looks at one row at a time. */
function sourceOf(table: Table, { features, target }: Schema): DataSource {
  const codes = features.map((column) => codesOf(table, column));
  const answers = codesOf(table, target);
  const usable = table.rows.flatMap((_, row) => (Number.isNaN(answers[row]) ? [] : row));
  if (usable.length === 0) {
    throw new Error(`No row has a value of "${target.name}" that the schema allows. Check both.`);
  }
  const [inputs, outputs] = [widthOf(features), widthOf([target])];
  return {
    size: usable.length,
    inputs: [{ shape: [inputs], dtype: 'float32' }],
    targets: [{ shape: [outputs], dtype: 'float32' }],
    read(indices) {
      const rows = indices.map((index) => usable[index]);
      const y = denseRows([target], [answers], rows, Infinity);
      return {
        inputs: [tf.tensor2d(denseRows(features, codes, rows), [rows.length, inputs])],
        targets: [tf.tensor2d(y, [rows.length, outputs])],
      };
    },
  };
}

function buildModel({ features, target }: Schema, settings: TableSettings): tf.LayersModel {
  const { hidden, seed, learningRate } = settings;
  const classifies = target.kind === 'category';
  const input = tf.input({ shape: [widthOf(features)] });
  const kernelInitializer = tf.initializers.glorotUniform({
    seed:
      1 +
      createRandom(seed)
        .fork('weights')
        .integer(2 ** 30),
  });
  const inner =
    hidden > 0
      ? tf.layers.dense({ units: hidden, activation: 'tanh', kernelInitializer }).apply(input)
      : input;
  const last = tf.layers.dense({
    units: widthOf([target]),
    activation: classifies ? 'softmax' : 'linear',
    kernelInitializer: 'zeros',
  });
  const model = tf.model({ inputs: input, outputs: last.apply(inner) as tf.SymbolicTensor });
  const loss = classifies ? 'categoricalCrossentropy' : 'meanSquaredError';
  model.compile({ optimizer: tf.train.adam(learningRate), loss });
  return model;
}

/**
 * Trains on a table whose first column is the target.
 *
 * Guarantee: under adding or removing a row, the report's ε covers the schema and the weights. The
 * ledger's events depend on the settings alone, not on the table or on what the estimate found.
 */
export async function trainOnTable(
  table: Table,
  settings: TableSettings,
): Promise<TableModel & { report: PrivacyReport }> {
  const { epsilon, delta, ledger, steps, samplingRate, clipNorm, seed, onWarning } = settings;
  await useDefaultBackend(onWarning);
  const notes = [READING_NOTE, schemaNote(settings.schema)];
  const plugins = [
    poisson({ rate: samplingRate, batchSize: DIVISOR }),
    learningRateSchedule({ kind: 'linear', final: 0 }),
    { name: 'table', setup: () => ({ notes }) },
  ];
  const schema = settings.schema ?? payForSchema(table, settings);
  const source = sourceOf(table, schema);
  const model = buildModel(schema, settings);
  const options = { epsilon, delta, ledger, steps, clipNorm, seed, onWarning, plugins };
  return { model, schema, report: await fitPrivate(model, source, undefined, options) };
}
