import { flatClip } from '@privgrad/clipping';
import {
  type CheckpointStore,
  type FullLedger,
  type LedgerEntry,
  type PrivacyReport,
  type ReservedPlan,
  type TrainerOptions,
  EXAMPLE_UNIT,
  TRAINING_LABEL,
  createRandom,
  createTrainer,
  withCode,
} from '@privgrad/core';
import { learningRateSchedule } from '@privgrad/optimizers';
import { poisson } from '@privgrad/samplers';
import { createCounter } from '../schema/counts';
import { type Task, TooFewRows, estimateSchema } from '../schema/estimate';
import { countsMechanism } from '../schema/event';
import { type TableModel, buildModel, sourceOf } from './model';
import { ACCOUNTING_HELP, type TablePlan, planTable, trainingMechanism } from './plan';
import type { Table } from '../read/table';
import type { Schema } from '../schema/schema';

/** What {@link trainOnTable} spends, and how it trains. All of it is public. */
export interface TableSettings {
  readonly steps: number;
  /** The chance that a row is in a batch. */
  readonly samplingRate: number;
  /** Adam's rate at the first step. It falls linearly to 0. */
  readonly learningRate: number;
  readonly clipNorm: number;
  /** The units of the one hidden layer; 0 gives a linear model. */
  readonly hidden: number;
  /** The limit on the ledger's total, besides its cap. */
  readonly epsilon?: number;
  readonly delta: number;
  /** The part of the remaining budget to spend. */
  readonly share?: number;
  /** A public schema. Without one, a part of the budget goes to estimating it. */
  readonly schema?: Schema;
  readonly task?: Task;
  readonly seed?: string;
  /** A public description of the data. */
  readonly dataset?: string;
  readonly onWarning: (message: string) => void;
}

/** What a run that estimates its schema has decided so far. It is stored, for the run to resume. */
export interface TableProgress {
  readonly plan: TablePlan;
  /** How many estimates the ledger had before this one. */
  readonly earlierEstimates?: number;
  readonly schema?: Schema;
  /** If the estimate found too little to train on, the message that says what was missing. */
  readonly lacking?: string;
}

/** The lasting state of a run, by which another process can resume it without paying again. */
export interface TableJob {
  readonly ledger: FullLedger;
  /** The id of the run's reservation on the ledger. */
  readonly id: string;
  /** The note that the run's ledger entries carry. */
  readonly note: string;
  /** SECRET: the estimate's noise and the initial weights follow from it, unless there is a seed. */
  readonly key: string;
  readonly checkpoint: CheckpointStore;
  readonly signal: AbortSignal;
  readonly progress?: TableProgress;
  /** Stores the progress durably. */
  saveProgress(progress: TableProgress): void;
  /** Is called once the ledger has the job's lines, before anything is released. */
  onCharged(): void;
}

/** The estimate of the schema was paid for, and found no target or no feature to train on. */
export class SchemaEstimateError extends Error {
  constructor(
    message: string,
    /** What the estimate cost, taken alone. */
    readonly epsilon: number,
  ) {
    super(message);
  }
}

/** Adam ignores the scale of its gradients, so any public divisor serves. */
const DIVISOR = 100;
const SCHEMA_LABEL = 'table schema';
const SEEDED =
  "A fixed seed was used for the estimate of a table's columns. Whoever knows it can remove that noise.";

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

/**
 * Reserves the estimate and the training as one plan on the ledger, or reopens the job's earlier
 * reservation, and then charges the estimate.
 */
function reserveEstimateAndTraining(
  target: string,
  settings: TableSettings,
  job: TableJob,
): ReservedPlan {
  const { epsilon, delta, share, seed } = settings;
  const { ledger, id, note } = job;
  const other = ledger.commitments().find(({ unit = EXAMPLE_UNIT }) => unit !== EXAMPLE_UNIT)?.unit;
  if (other !== undefined) {
    const error = new Error(
      `The ledger protects "${other}", but a table protects each row, so their ε cannot be added. ` +
        'Use another ledger.',
    );
    throw withCode('PRIVGRAD_UNIT_MISMATCH', error);
  }
  const sizedAfter = !job.progress && (share ?? 1) < 1 ? ledger.commitments().length : undefined;
  if (!job.progress) {
    job.saveProgress({ plan: planTable(ledger, { epsilon, delta, share }, settings) });
  }
  const { counts, noiseMultiplier } = job.progress!.plan;
  const caveats = seed === undefined ? undefined : [SEEDED];
  const estimate: LedgerEntry = {
    label: SCHEMA_LABEL,
    name: `Estimate of the columns' ranges and categories, to predict ${target}`,
    mechanism: countsMechanism(counts),
    unit: EXAMPLE_UNIT,
    caveats,
  };
  const mechanism = trainingMechanism(noiseMultiplier, settings);
  const budget = epsilon === undefined ? undefined : { epsilon, delta };
  const terms = { ...ACCOUNTING_HELP, id, note, budget, sizedAfter };
  const plan = ledger.reservePlan(
    [estimate, { label: TRAINING_LABEL, mechanism, unit: EXAMPLE_UNIT }],
    terms,
  );
  job.onCharged();
  // A resumed job draws the same noise from its key, and so releases nothing new. Charging under
  // the job's id lets the ledger count the estimate only once.
  plan.ledger.spend(estimate, { ...ACCOUNTING_HELP, id });
  return plan;
}

/** Runs the estimate, which must have been paid for, and stores what it found. */
function storeEstimate(table: Table, { seed, task }: TableSettings, job: TableJob): void {
  const estimates = job.ledger.records().filter(({ label }) => label === SCHEMA_LABEL);
  const { plan, earlierEstimates = estimates.findIndex(({ note }) => note === job.note) } =
    job.progress!;
  job.saveProgress({ plan, earlierEstimates });
  // With a seed, each estimate on one ledger must still get noise of its own.
  const stream = earlierEstimates > 0 ? `schema ${earlierEstimates}` : 'schema';
  const counter = createCounter(plan.counts, createRandom(seed ?? job.key).fork(stream));
  try {
    job.saveProgress({ plan, schema: estimateSchema(table, counter, task) });
  } catch (error) {
    if (!(error instanceof TooFewRows)) throw error;
    job.saveProgress({ plan, lacking: error.message });
  }
}

/** The job's estimated schema. If there is none to be had, the rest of the plan is closed. */
function estimatedSchema(
  plan: ReservedPlan,
  table: Table,
  settings: TableSettings,
  job: TableJob,
): Schema {
  if (!job.progress!.schema && !job.progress!.lacking) storeEstimate(table, settings, job);
  const { schema, lacking } = job.progress!;
  if (schema) return schema;
  plan.close();
  const accountant = job.ledger.accountant(ACCOUNTING_HELP);
  throw new SchemaEstimateError(
    lacking!,
    accountant.epsilon(plan.entries[0].mechanism, settings.delta),
  );
}

/**
 * Trains on a table whose first column is the target, or resumes the job's earlier attempt.
 *
 * Guarantee: under adding or removing a row, the report's ε covers the schema and the weights. The
 * ledger's events are reserved together, and depend on the settings alone. The caller must give a
 * job the same table and settings each time, since its key repeats the estimate's noise.
 */
export async function trainOnTable(
  table: Table,
  settings: TableSettings,
  job: TableJob,
): Promise<TableModel & { report: PrivacyReport }> {
  const { epsilon, delta, share, steps, samplingRate, clipNorm, seed, onWarning } = settings;
  const { ledger, note, checkpoint, signal } = job;
  const notes = [READING_NOTE, schemaNote(settings.schema)];
  const plugins = [
    flatClip({ clipNorm }),
    poisson({ samplingRate, batchSize: DIVISOR }),
    learningRateSchedule({ kind: 'linear', final: 0 }),
    { name: 'table', setup: () => ({ notes }) },
  ];
  // A job whose estimate found too little may go on with a given schema, on the same reservation.
  const estimates = !settings.schema || job.progress !== undefined;
  const plan = estimates ? reserveEstimateAndTraining(table.names[0], settings, job) : undefined;
  const schema = settings.schema ?? estimatedSchema(plan!, table, settings, job);
  const covers = 'ledger';
  const spending: Pick<TrainerOptions, 'ledger' | 'budget' | 'noiseMultiplier'> = plan
    ? {
        ledger: plan.ledger,
        budget: { delta, covers },
        noiseMultiplier: job.progress!.plan.noiseMultiplier,
      }
    : { ledger, budget: { epsilon, delta, share, covers } };
  const source = sourceOf(table, schema);
  const model = buildModel(schema, settings, createRandom(seed ?? job.key).fork('weights'));
  try {
    const trainer = createTrainer({
      ...{ ...spending, model, steps, seed, plugins, note, onWarning },
      subject: { target: schema.target.name, dataset: settings.dataset },
    });
    const callbacks = { onTrainBegin: () => job.onCharged() };
    const report = await trainer.fit(source, undefined, { checkpoint, signal, callbacks });
    return { model, schema, report };
  } catch (error) {
    model.dispose();
    throw error;
  } finally {
    model.optimizer.dispose();
  }
}
