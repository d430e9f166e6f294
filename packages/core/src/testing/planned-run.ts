import {
  type Accountant,
  type EventDefinition,
  type Mechanism,
  pldAccountant,
} from '@privgrad/accounting';
import type { Analysis, RunDeclaration, SamplingLaw } from '../contracts/declarations';
import type { NoiseSchedule, Plugin } from '../contracts/plugin';
import { holderOf } from '../plan/check-plugins';
import type { Claim } from './game';
import { type Harness, instrumented, start, withSampler } from './harness';
import type { SamplerFactory } from './participation';

/** A run that a plugin analyses or accounts for, as the core planned it. */
export interface PlannedRun {
  readonly declaration: RunDeclaration;
  readonly mechanism: Mechanism;
  readonly claims: readonly Claim[];
  /** The noise multiplier of each step. */
  readonly multipliers: readonly number[];
  readonly makeSampler: SamplerFactory;
}

/** A larger ε speaks of events too rare to simulate, and each one costs a pass of the accountant. */
const EPSILONS = [0, 1.5];
const DELTAS = [0.1, 0.01];

/**
 * Plans the run and reads its privacy curve. It gives `undefined` if only the core's own analysis
 * and accountant take part, and throws if the run is refused.
 */
export async function planRun(harness: Harness): Promise<PlannedRun | undefined> {
  const definitions = new Map<string, EventDefinition>();
  const seen: Partial<Pick<PlannedRun, 'declaration' | 'mechanism' | 'makeSampler'>> = {};
  let [answered, accountant, schedule]: [boolean, Accountant?, NoiseSchedule?] = [false];
  const watched = (analysis: Analysis): Analysis => ({
    definitions: analysis.definitions,
    analyse(run) {
      const mechanism = analysis.analyse(run);
      answered ||= mechanism !== undefined;
      return mechanism;
    },
  });
  const witness: Plugin = {
    name: 'witness',
    setup: () => ({
      analysis: { analyse: (declaration) => void Object.assign(seen, { declaration }) },
      verify: (mechanism) => void Object.assign(seen, { mechanism }),
    }),
  };
  const sampling = holderOf(harness.plugins, 'sampler')!;
  const subjects = withSampler(harness.plugins, (_sampler, context) => {
    // Choosing a law can take a search, and the sampler is made hundreds of times.
    const laws = new Map<number, SamplingLaw | undefined>();
    const preferredLaw = (batchSize: number): SamplingLaw | undefined => {
      if (!laws.has(batchSize)) laws.set(batchSize, context.preferredLaw(batchSize));
      return laws.get(batchSize);
    };
    const makeSampler: SamplerFactory = (random) =>
      sampling.sampler!({ ...context, preferredLaw, random });
    Object.assign(seen, { makeSampler });
    return {};
  });
  const plugins = instrumented(subjects, (stages) => {
    for (const known of stages.analysis?.definitions ?? []) definitions.set(known.name, known);
    accountant ??= stages.accountant;
    schedule ??= stages.noiseSchedule;
    return stages.analysis && { analysis: watched(stages.analysis) };
  });

  return start(harness, { plugins: [witness, ...plugins] }, (run) => {
    // Behind a filter the guarantee is the filter's, and the core asks no plugin's analysis.
    if ((!answered && !accountant) || schedule?.adaptive) return undefined;
    const { declaration, mechanism, makeSampler } = seen as Required<typeof seen>;
    const judge = accountant ?? pldAccountant({ definitions: [...definitions.values()] });
    // A plugin's accountant may understate ε and still give the right δ, so it is asked both ways.
    const deltas = accountant ? [...DELTAS, harness.budget.delta] : [];
    const claims = [
      ...EPSILONS.map((epsilon) => ({ epsilon, delta: judge.delta(mechanism, epsilon) })),
      ...deltas.map((delta) => ({ epsilon: judge.epsilon(mechanism, delta), delta })),
    ];
    const multipliers = Array.from(
      { length: run.steps },
      (_, step) => run.noiseMultiplier * (schedule?.factor(step) ?? 1),
    );
    return { declaration, mechanism, claims, multipliers, makeSampler };
  });
}
