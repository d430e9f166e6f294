import * as tf from '@tensorflow/tfjs';
import type { Snapshot } from '../checkpoint/snapshot';
import type { DataSource } from '../contracts/data';
import type { Objective } from '../contracts/model';
import type { Plugin, RunContext, SamplerContext, Stages } from '../contracts/plugin';
import type { Sampler } from '../contracts/sampler';
import type { RunBudget } from '../ledger/budget';
import { createLedger } from '../ledger/ledger';
import type { Logs } from '../run/logs';
import type { InnerRun } from '../run/run';
import { startRun } from '../run/start';
import { toHost } from '../tfjs/host-tensor';

/** Thrown when a plugin breaks a contract. */
export class ContractError extends Error {
  override readonly name = 'ContractError';
}

/** The run that every suite varies. */
export interface Harness {
  readonly plugins: readonly Plugin[];
  readonly objective: Objective;
  readonly data: DataSource;
  readonly steps: number;
  readonly budget: RunBudget;
  readonly noiseMultiplier: number;
}

/** What a suite changes about the run. */
interface Variation {
  readonly plugins?: readonly Plugin[];
  readonly data?: DataSource;
  readonly seed?: number;
  readonly snapshot?: Snapshot;
  afterStep?(run: InnerRun, logs: Logs): void | Promise<void>;
}

/** What a suite that passed has to tell. */
export interface SuiteResult {
  /** Whether its stage has a `custom` law, which only the `analysis` suite can test. */
  readonly customLaw: boolean;
}

/** Throws a {@link ContractError} unless the condition holds. */
export function demand(holds: boolean, otherwise: string): void {
  if (!holds) throw new ContractError(otherwise);
}

/** The same plugins, with their stages passed through `change`. */
export function instrumented(
  plugins: readonly Plugin[],
  change: (stages: Stages, context: RunContext) => Partial<Stages> | undefined,
): Plugin[] {
  return plugins.map((plugin) => ({
    ...plugin,
    setup(context) {
      const stages = plugin.setup?.(context) ?? {};
      return Object.assign(Object.create(stages), change(stages, context));
    },
  }));
}

/** The same plugins, with their sampler passed through `change`. */
export function withSampler(
  plugins: readonly Plugin[],
  change: (sampler: Sampler, context: SamplerContext) => Partial<Sampler>,
): Plugin[] {
  return plugins.map((plugin) => {
    if (!plugin.sampler) return plugin;
    return {
      ...plugin,
      sampler(context) {
        const sampler = plugin.sampler!(context);
        return Object.assign(Object.create(sampler), change(sampler, context));
      },
      setup: (context) => plugin.setup?.(context) ?? {},
    };
  });
}

/** Starts a run, hands it to `use` and ends it. The model is left as it was found. */
export async function start<T>(
  harness: Harness,
  variation: Variation,
  use: (run: InnerRun) => T | Promise<T>,
): Promise<T> {
  const { variables } = harness.objective;
  const initial = variables.map(toHost);
  const optimizer = tf.train.sgd(0.1);
  let run: InnerRun | undefined;
  try {
    const ledger = createLedger();
    run = await startRun({ ...harness, seed: 0, ...variation, optimizer, ledger, warn: () => {} });
    return await use(run);
  } finally {
    run?.end();
    optimizer.dispose();
    tf.tidy(() => variables.forEach((v, i) => v.assign(tf.tensor(initial[i].values, v.shape))));
  }
}

/** Runs to the end and gives the trained weights. The model is left as it was found. */
export function train(harness: Harness, variation: Variation = {}): Promise<Float32Array> {
  const { variables } = harness.objective;
  return start(harness, variation, async (run) => {
    for (let logs = await run.step(); logs; logs = await run.step()) {
      await variation.afterStep?.(run, logs);
    }
    return Float32Array.from(variables.flatMap((variable) => Array.from(variable.dataSync())));
  });
}
