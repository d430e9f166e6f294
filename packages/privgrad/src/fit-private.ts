import { flatClip } from '@privgrad/clipping';
import {
  type DataSource,
  type FitOptions,
  type Plugin,
  type PrivacyReport,
  type Slot,
  type Tables,
  type TrainerOptions,
  checkOptions,
  createTrainer,
} from '@privgrad/core';
import { autoSampler, poisson } from '@privgrad/samplers';
import { historyOf } from './history';
import { checkpointsAt, useDefaultBackend } from './platform';

/** What {@link fitPrivate} takes: the trainer's options and `fit`'s, flat, with defaults. */
export interface FitPrivateOptions
  extends Omit<TrainerOptions, 'model' | 'budget' | 'plugins'>, Omit<FitOptions, 'checkpoint'> {
  /** The privacy to spend; smaller is more private. Give this, `noiseMultiplier` or both. */
  readonly epsilon?: number;
  /** The chance that the guarantee fails. Keep it well below 1 / (number of examples). */
  readonly delta: number;
  /** The part, in (0, 1], to spend of the ε that is left on the `ledger`; all of it unless set. */
  readonly share?: number;
  /** The expected number of examples in a step. Leave it out if a plugin does the sampling. */
  readonly batchSize?: number;
  /** The largest norm of one example's gradient; 1 unless set. Leave it out if a plugin clips. */
  readonly clipNorm?: number;
  /** Methods to use. Poisson sampling and flat clipping fill the slots that they leave. */
  readonly plugins?: readonly Plugin[];
  /** Where to keep checkpoints, and to resume from: a folder in Node, a name in a browser. */
  readonly checkpoint?: string | FitOptions['checkpoint'];
}

/** The compiler holds this list to {@link FitPrivateOptions}. */
const OPTIONS = Object.keys({
  ...{ epsilon: 1, delta: 1, epochs: 1, steps: 1, batchSize: 1, clipNorm: 1, noiseMultiplier: 1 },
  ...{ plugins: 1, loss: 1, classWeight: 1, sampleWeight: 1, optimizer: 1, validationData: 1 },
  ...{ ledger: 1, share: 1, accountant: 1, subject: 1, note: 1, caveats: 1, seed: 1 },
  ...{ callbacks: 1, progress: 1, signal: 1, onWarning: 1, nonPrivateLogs: 1 },
  ...{ checkpoint: 1, checkpointSteps: 1, memoryLimit: 1, chunkSize: 1 },
} satisfies Record<keyof FitPrivateOptions, 1>);

function withDefaults(
  plugins: readonly Plugin[],
  batchSize?: number,
  clipNorm?: number,
): readonly Plugin[] {
  if (!Array.isArray(plugins as unknown)) return plugins;
  const filled = (slot: Slot, option: string, value: unknown): boolean => {
    const holder = plugins.find((plugin) => plugin?.slots?.includes(slot));
    if (holder && value !== undefined) {
      throw new TypeError(
        `${option} would have no effect, since ${holder.name} fills the ${slot} slot. ` +
          `Leave it out, and set the options of ${holder.name} instead.`,
      );
    }
    return holder !== undefined;
  };
  const defaults: Plugin[] = [];
  if (!filled('sampler', 'batchSize', batchSize)) {
    const sampler = plugins.some((plugin) => plugin?.preferSampling) ? autoSampler : poisson;
    defaults.push(sampler({ batchSize: batchSize as number }));
  }
  if (!filled('clip', 'clipNorm', clipNorm)) defaults.push(flatClip({ clipNorm }));
  return [...defaults, ...plugins];
}

/**
 * Trains a compiled model with differential privacy, in place, using its own loss and optimizer.
 *
 * The report's ε covers every call on the same weights, or everything on the `ledger` given.
 * With a `ledger`, `epsilon` limits that total; without one, it is what this call spends.
 */
export async function fitPrivate(
  model: TrainerOptions['model'],
  x: Tables | DataSource,
  y: Tables | undefined,
  options: FitPrivateOptions,
): Promise<PrivacyReport> {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError('fitPrivate needs options: { epsilon, delta, epochs, batchSize }.');
  }
  // A trainer's own `model` and `budget` may be spread in with its other options. They are replaced.
  checkOptions('fitPrivate', { ...options, model: undefined, budget: undefined }, OPTIONS);
  const { epsilon, delta, share, batchSize, clipNorm, checkpoint, ...others } = options;
  const { sampleWeight, validationData, callbacks, progress, signal, checkpointSteps, ...rest } =
    others;
  const plugins = withDefaults(options.plugins ?? [], batchSize, clipNorm);
  await useDefaultBackend(options.onWarning);
  const history = historyOf(model, options.ledger);
  const budget = { epsilon, delta, share, covers: options.ledger ? 'ledger' : 'run' } as const;
  const trainer = createTrainer({
    ...rest,
    model,
    plugins,
    caveats: [...history.caveats, ...(options.caveats ?? [])],
    ledger: history.ledger,
    budget,
  });
  const report = await history.during(() =>
    trainer.fit(x, y, {
      ...{ sampleWeight, validationData, callbacks, progress, signal, checkpointSteps },
      checkpoint: typeof checkpoint === 'string' ? checkpointsAt(checkpoint) : checkpoint,
    }),
  );
  if (epsilon !== undefined && report.epsilon > epsilon) {
    (options.onWarning ?? console.warn)(
      `privgrad: this model had been trained before, so its ε is now ${report.epsilon}, not ` +
        `${epsilon}. If that was on other people's data, pass ledger: createLedger().`,
    );
  }
  return report;
}
