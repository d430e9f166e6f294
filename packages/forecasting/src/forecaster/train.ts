import {
  type FitOptions,
  type Plugin,
  type PrivacyReport,
  type TrainerOptions,
  checkNumber,
  checkOptions,
  createRandom,
  createTrainer,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { HEADS } from '../models/heads';
import { type Panel, checkPanel } from '../panel/panel';
import { SAMPLING_OPTIONS, type SamplingOptions } from '../privacy/design';
import { windowSampler } from '../windows/sampler';
import { sourceOf } from '../windows/source';
import { WINDOW_OPTIONS } from '../windows/spec';
import { type Forecaster, forecasterOf } from './forecaster';
import { type ModelOptions, prepareModel } from './settings';

const TRAINER_OPTIONS = [
  ...['noiseMultiplier', 'epochs', 'steps', 'optimizer', 'ledger', 'seed', 'onWarning'],
  ...['memoryLimit', 'nonPrivateLogs', 'subject', 'note'],
] as const;
const FIT_OPTIONS = ['callbacks', 'progress', 'signal', 'checkpoint', 'checkpointSteps'] as const;

/** Options of {@link trainForecaster}. Without `steps` or `epochs`, it takes 300 steps. */
export interface TrainForecasterOptions
  extends
    ModelOptions,
    Omit<SamplingOptions, 'batchSize'>,
    Pick<TrainerOptions, (typeof TRAINER_OPTIONS)[number]>,
    Pick<FitOptions, (typeof FIT_OPTIONS)[number]> {
  /** The privacy to spend; smaller is more private. Give this, `noiseMultiplier` or both. */
  readonly epsilon?: number;
  /** The chance that the guarantee fails. Keep it well below 1 / (number of protected units). */
  readonly delta: number;
  /** The part, in (0, 1], to spend of the ε that is left on the `ledger`; all of it unless set. */
  readonly share?: number;
  /** Windows in a step; one from each series, up to 128, unless set. */
  readonly batchSize?: number;
  /** Adam's first learning rate, which falls linearly to 0. Leave it out with an `optimizer`. */
  readonly learningRate?: number;
  /** A clip, and any others but a sampler. */
  readonly plugins: readonly Plugin[];
}

const OPTIONS = [
  ...WINDOW_OPTIONS.filter((name) => name !== 'inputs'),
  ...['model', 'size', 'head', 'nonNegative', ...SAMPLING_OPTIONS, ...TRAINER_OPTIONS],
  ...['epsilon', 'delta', 'share', 'learningRate', 'plugins', ...FIT_OPTIONS],
];
const [STEPS, BATCH_SIZE, LEARNING_RATE] = [300, 128, 0.01];

/** Only the last weights are released, so the last steps should add little noise to them. */
function fallingAdam(first: number): Plugin {
  return {
    name: 'fallingAdam',
    slots: ['optimizer'],
    settings: { first },
    setup({ steps }) {
      const optimizer = tf.train.adam(first);
      return {
        optimizer,
        postprocess: {
          beforeStep({ index }) {
            Object.assign(optimizer, { learningRate: first * (1 - index / steps) });
          },
        },
        dispose: () => optimizer.dispose(),
      };
    },
  };
}

function pick<T, K extends keyof T>(options: T, names: readonly K[]): Pick<T, K> {
  return Object.fromEntries(names.map((name) => [name, options[name]])) as Pick<T, K>;
}

function optimizerPlugins({ optimizer, learningRate, plugins }: TrainForecasterOptions): Plugin[] {
  if (!optimizer && !plugins.some((plugin) => plugin?.slots?.includes('optimizer'))) {
    return [fallingAdam(checkNumber('learningRate', learningRate ?? LEARNING_RATE, { above: 0 }))];
  }
  if (learningRate === undefined) return [];
  throw new TypeError('learningRate has no effect on an optimizer of your own. Leave it out.');
}

/** The trainer's report names `weights.bin` by its hash, and a forecaster saves no such file. */
function withoutModelFile(report: PrivacyReport): PrivacyReport {
  // The descriptors include `toJSON`, which is not enumerable.
  const fields = Object.entries(Object.getOwnPropertyDescriptors(report));
  const kept = Object.fromEntries(fields.filter(([name]) => name !== 'model'));
  return Object.defineProperties({} as PrivacyReport, kept);
}

/**
 * Trains a forecaster on a panel with `windowSampler` and the given clip, and keeps its last
 * weights. `fitForecaster` in `privgrad` is the same with a default clip and backend.
 */
export async function trainForecaster(
  panel: Panel,
  options: TrainForecasterOptions,
): Promise<Forecaster> {
  checkPanel(panel);
  checkOptions('A forecaster', options, OPTIONS);
  if (!Array.isArray(options.plugins)) {
    throw new TypeError('plugins must be an array that holds a clip, such as [flatClip()].');
  }
  const { epsilon, delta, share, steps, epochs, windowsPerSeries = 1 } = options;
  const fullest = Math.min(
    panel.series.length * windowsPerSeries,
    Math.max(BATCH_SIZE, windowsPerSeries),
  );
  const batchSize = options.batchSize ?? (fullest || BATCH_SIZE);
  const sampler = windowSampler({ ...pick(options, SAMPLING_OPTIONS), batchSize });
  // The falling rate comes first, so that a user's schedule scales it and is not overwritten.
  const plugins = [sampler, ...optimizerPlugins(options), ...options.plugins];
  const { settings, model } = prepareModel(
    options,
    panel,
    createRandom(options.seed).fork('weights'),
  );
  try {
    const trainer = createTrainer({
      ...pick(options, TRAINER_OPTIONS),
      steps: steps ?? (epochs === undefined ? STEPS : undefined),
      model,
      plugins,
      loss: HEADS[settings.head].loss,
      budget: { epsilon, delta, share },
    });
    const fitOptions = pick(options, FIT_OPTIONS);
    const report = await trainer.fit(sourceOf(panel, settings.windows), undefined, fitOptions);
    return forecasterOf(settings, model, withoutModelFile(report));
  } catch (error) {
    if (settings.model !== 'custom') model.dispose();
    throw error;
  }
}
