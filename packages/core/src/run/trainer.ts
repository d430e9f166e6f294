import type { Accountant } from '@privgrad/accounting';
import * as tf from '@tensorflow/tfjs';
import type { CheckpointStore } from '../checkpoint/store';
import type { DataSource } from '../contracts/data';
import type { Ledger } from '../contracts/ledger';
import type { FunctionModel } from '../contracts/model';
import { checkNumber, checkOptions } from '../contracts/options';
import type { Plugin } from '../contracts/plugin';
import { checkCopies } from '../contracts/single-copy';
import { type Subject, checkSubject } from '../contracts/subject';
import { type RunBudget, checkBudget } from '../ledger/budget';
import { createLedger } from '../ledger/ledger';
import { checkShapes } from '../model/check-shapes';
import { type ObjectiveOptions, createObjective } from '../model/objective';
import { slowBackendAdvice } from '../ops/advice';
import { checkPlugins } from '../plan/check-plugins';
import type { PrivacyReport } from '../report/privacy-report';
import { type Table, type Tables, isSource, sourceOf } from './data';
import { type WatchOptions, fit } from './fit';
import type { InnerRun, Run } from './run';
import { startRun } from './start';

/** What to train, how privately, and with which plugins. */
export interface TrainerOptions extends ObjectiveOptions {
  readonly model: tf.LayersModel | FunctionModel;
  /** The compiled optimizer unless set. */
  readonly optimizer?: tf.Optimizer;
  /** One sampler, one clip, and any others. */
  readonly plugins: readonly Plugin[];
  /** With `epsilon` alone, the noise is calibrated so that one run spends it. */
  readonly budget: RunBudget;
  /** Fixes the noise. The run then stops where the budget ends, if there is one. 0 is not private. */
  readonly noiseMultiplier?: number;
  /** Give this or `steps`. It need not be whole. */
  readonly epochs?: number;
  readonly steps?: number;
  /** What has already been released from this data. The trainer starts its own unless set. */
  readonly ledger?: Ledger;
  /** The privacy loss distribution accountant unless set. */
  readonly accountant?: Accountant;
  /** About the most bytes of tensors for one chunk of a batch; 1 GiB unless set. */
  readonly memoryLimit?: number;
  /**
   * The most rows in one chunk, in place of `memoryLimit`. It changes rounding and dropout masks,
   * not ε.
   */
  readonly chunkSize?: number;
  /** Makes sampling and noise repeatable, for experiments. Whoever knows it can remove the noise. */
  readonly seed?: number | string;
  /** Adds the exact loss, norms and batch size to the logs. They are NOT private. */
  readonly nonPrivateLogs?: boolean;
  /** Sentences for the limits in the statement, of this run and of later ones on its ledger. */
  readonly caveats?: readonly string[];
  /** What the model predicts and from what, for the report and the ledger. It is PUBLISHED. */
  readonly subject?: Subject;
  /** Words for whoever reads the ledger. They are never published. */
  readonly note?: string;
  /** Receives warnings in place of `console.warn`. */
  readonly onWarning?: (message: string) => void;
}

/** What one run takes besides its inputs and targets. */
export interface FitOptions extends WatchOptions {
  /** One weight for each example's loss. It is as private as the example. */
  readonly sampleWeight?: Table;
  /** PUBLIC data, scored without noise after each epoch. */
  readonly validationData?: readonly [x: Tables, y: Tables] | DataSource;
  /** Where to keep checkpoints. If one is there, the run resumes from it. */
  readonly checkpoint?: CheckpointStore;
  /** The steps between two checkpoints. Unless set, there is one a minute. */
  readonly checkpointSteps?: number;
}

/** Trains one model. All its runs add to one ledger. */
export interface Trainer {
  readonly ledger: Ledger;
  /** Trains to the end. With a data source as `x`, leave `y` undefined. */
  fit(x: Tables | DataSource, y?: Tables, options?: FitOptions): Promise<PrivacyReport>;
  /** Starts a run to be driven step by step. */
  start(
    x: Tables | DataSource,
    y?: Tables,
    options?: Omit<FitOptions, 'callbacks' | 'progress'>,
  ): Promise<Run>;
}

const TRAINER_OPTIONS = [
  ...['model', 'loss', 'classWeight', 'optimizer', 'plugins', 'budget', 'noiseMultiplier'],
  ...['epochs', 'steps', 'ledger', 'accountant', 'memoryLimit', 'chunkSize', 'seed'],
  ...['nonPrivateLogs', 'caveats', 'subject', 'note', 'onWarning'],
];
const START_OPTIONS = ['sampleWeight', 'validationData', 'signal', 'checkpoint', 'checkpointSteps'];

function checkSettings(options: TrainerOptions): void {
  const { budget, noiseMultiplier, epochs, steps, chunkSize, memoryLimit, optimizer } = options;
  checkOptions('budget', budget, ['epsilon', 'delta', 'covers', 'share']);
  checkBudget(budget);
  checkSubject(options.subject);
  if (noiseMultiplier !== undefined)
    checkNumber('noiseMultiplier', noiseMultiplier, { atLeast: 0 });
  else if ((budget.epsilon ?? options.ledger?.budget) === undefined) {
    throw new TypeError('Give epsilon, the budget to spend, or else a noiseMultiplier.');
  }
  if ((epochs === undefined) === (steps === undefined)) {
    throw new TypeError('Give either epochs or steps: the noise depends on the length of the run.');
  }
  if (epochs !== undefined) checkNumber('epochs', epochs, { above: 0 });
  if (steps !== undefined) checkNumber('steps', steps, { whole: true, above: 0 });
  if (chunkSize !== undefined) checkNumber('chunkSize', chunkSize, { whole: true, above: 0 });
  if (memoryLimit !== undefined) checkNumber('memoryLimit', memoryLimit, { above: 0 });
  if (optimizer !== undefined && typeof optimizer?.applyGradients !== 'function') {
    throw new TypeError('optimizer must be a TensorFlow.js optimizer, such as tf.train.sgd(0.1).');
  }
}

/** Checks a combination of plugins and makes a trainer of it. The model is not changed. */
export function createTrainer(options: TrainerOptions): Trainer {
  checkCopies();
  checkOptions('The trainer', options, TRAINER_OPTIONS);
  checkSettings(options);
  checkPlugins(options.plugins);
  createObjective(options.model, options);
  const { ledger = createLedger(), onWarning = (message) => console.warn(message) } = options;
  const model = options.model instanceof tf.LayersModel ? options.model : undefined;
  const warned = new Set<string>();
  const warn = (message: string): void => {
    if (!warned.has(message)) onWarning(`privgrad: ${message}`);
    warned.add(message);
  };

  const start = async (
    watched: boolean,
    ...[x, y, startOptions = {}]: Parameters<Trainer['start']>
  ): Promise<InnerRun> => {
    checkOptions('A run', startOptions, START_OPTIONS);
    const {
      sampleWeight,
      validationData: held,
      signal,
      checkpoint,
      checkpointSteps,
    } = startOptions;
    if (checkpoint !== undefined && typeof checkpoint?.save !== 'function') {
      throw new TypeError(
        'checkpoint must be a store, from folderCheckpoints or indexedDbCheckpoints.',
      );
    }
    if (checkpointSteps !== undefined)
      checkNumber('checkpointSteps', checkpointSteps, { whole: true, above: 0 });
    // Layers may have been frozen, or the model compiled anew, since the last run.
    const objective = createObjective(options.model, options);
    const validation = held && (isSource(held) ? held : sourceOf(objective, held[0], held[1]));
    if (validation && objective.kind === 'layers') checkShapes(objective, validation);
    const optimizer = options.optimizer ?? model?.optimizer;
    const { variables } = objective;
    ledger.trial?.admit({ variables, optimizer, checkpointed: checkpoint !== undefined });
    const data = sourceOf(objective, x, y, sampleWeight);
    await tf.ready();
    const advice = slowBackendAdvice();
    if (advice) warn(advice);
    return startRun({
      ...options,
      objective,
      ledger,
      watched,
      signal,
      validation,
      checkpoint,
      checkpointSteps,
      lossSource: 'losses' in options.model && !model ? String(options.model.losses) : undefined,
      optimizer,
      data,
      warn,
    });
  };

  return {
    ledger,
    start: (...given) => start(true, ...given),
    async fit(x, y, fitOptions = {}) {
      checkOptions('fit', fitOptions, [...START_OPTIONS, 'callbacks', 'progress']);
      const { callbacks, progress, ...startOptions } = fitOptions;
      const { signal, checkpoint } = startOptions;
      return fit(
        await start([callbacks ?? []].flat().length > 0, x, y, startOptions),
        model,
        { callbacks, progress, signal },
        checkpoint,
      );
    },
  };
}
