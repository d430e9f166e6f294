import type * as tf from '@tensorflow/tfjs';
import type { DataSource } from '../contracts/data';
import type { FunctionModel, Loss } from '../contracts/model';
import { checkOptions } from '../contracts/options';
import type { Budget, Plugin } from '../contracts/plugin';
import { createObjective } from '../model/objective';
import { checkPlugins, holderOf } from '../plan/check-plugins';
import { type Tables, isSource, sourceOf } from '../run/data';
import { analysisSuite, checkAnalysisOfGivenRun } from './analysis-suite';
import { boundSuite } from './bound-suite';
import { ContractError, type Harness } from './harness';
import { noiseSuite } from './noise-suite';
import { replaySuite } from './replay-suite';
import { samplerSuite } from './sampler-suite';
import { standInClip, standInData, standInModel, standInSampler } from './stand-ins';
import { memorySuite, stateSuite } from './state-suite';

export { checkBackendContract, type BackendContractOptions } from './backend';
export { ContractError };

const SUITES = {
  sampler: samplerSuite,
  bound: boundSuite,
  noise: noiseSuite,
  analysis: analysisSuite,
  replay: replaySuite,
  state: stateSuite,
  memory: memorySuite,
};

/** The name of a contract suite. */
export type Suite = keyof typeof SUITES;

/** The run in which plugins are tried. Everything has a default. */
export interface ContractOptions {
  /** By default dense 8 → 24 (tanh) → 3 (softmax). It must have no dropout; it is left unchanged. */
  readonly model?: tf.LayersModel | FunctionModel;
  /** For a model that is not compiled. */
  readonly loss?: Loss;
  /** By default 64 rows with one-hot targets, so a sampler's batches must be no larger. */
  readonly data?: readonly [x: Tables, y?: Tables] | DataSource;
  /** 8 unless set. Give enough to pass any warm-up in the first half, and to reach every phase. */
  readonly steps?: number;
  /** 1 unless set. */
  readonly noiseMultiplier?: number;
  /** Give an `epsilon` to plugins that need one. */
  readonly budget?: Budget;
  /** All of them unless set. `sampler` and `noise` hand a `custom` law to a short `analysis`. */
  readonly suites?: readonly Suite[];
}

/**
 * Runs the contract suites on a plugin, or on several together, and rejects with a
 * {@link ContractError} at the first broken promise. A plain sampler and clip fill empty slots.
 *
 * Passing is evidence, not proof: the suites try a bound, and cannot show that it always holds. They
 * simulate a run against its analysis, and cannot see a fault in events as rare as δ.
 */
export async function checkContract(
  subjects: Plugin | readonly Plugin[],
  options: ContractOptions = {},
): Promise<void> {
  const known = ['model', 'loss', 'data', 'steps', 'noiseMultiplier', 'budget', 'suites'];
  checkOptions('checkContract', options, known);
  const given = [subjects].flat();
  const plugins = [
    ...(holderOf(given, 'sampler') ? [] : [standInSampler]),
    ...(holderOf(given, 'clip') ? [] : [standInClip]),
    ...given,
  ];
  checkPlugins(plugins);
  const { steps = 8, noiseMultiplier = 1, budget = { delta: 1e-5 } } = options;
  const { data = standInData(), suites = Object.keys(SUITES) as Suite[] } = options;
  const own = options.model ? undefined : standInModel();
  try {
    const loss = options.loss ?? (own && 'categoricalCrossentropy');
    const objective = createObjective(options.model ?? own!, { loss });
    const source = isSource(data) ? data : sourceOf(objective, data[0], data[1]);
    const harness: Harness = { plugins, objective, data: source, steps, noiseMultiplier, budget };
    let customLaw = false;
    for (const name of suites) {
      if (name === 'sampler' && !given.includes(holderOf(plugins, 'sampler')!)) continue;
      const result = await SUITES[name](harness);
      if (result?.customLaw) customLaw = true;
    }
    if (customLaw && !suites.includes('analysis')) await checkAnalysisOfGivenRun(harness);
  } finally {
    own?.dispose();
  }
}
