import type { Clip, ClipAbility } from '../contracts/clip';
import type { DataSource, ExampleSpec } from '../contracts/data';
import type { Objective } from '../contracts/model';
import { checkNumber } from '../contracts/options';
import type {
  BaseContext,
  ExclusiveStages,
  Plugin,
  RunContext,
  Slot,
  Stages,
} from '../contracts/plugin';
import type { Sampler } from '../contracts/sampler';
import { checkShapes } from '../model/check-shapes';
import type { SecureRandom } from '../step/random';
import { clash, holderOf } from './check-plugins';

const STAGE_SLOTS = [
  'variables',
  'gradients',
  'clip',
  'clipSchedule',
  'reducer',
  'query',
  'noise',
  'noiseSchedule',
  'optimizer',
  'accountant',
] as const satisfies readonly (keyof ExclusiveStages)[];

/** The plugins of one run, set up and checked against each other. */
export interface Assembly {
  readonly plugins: readonly Plugin[];
  /** Each plugin's stages, in the order of `plugins`. */
  readonly parts: readonly Stages[];
  readonly stages: Partial<ExclusiveStages> & { readonly clip: Clip };
  readonly sampler: Sampler;
  readonly steps: number;
  readonly examples: ExampleSpec;
  /** Whether anything published may depend on the number of units. */
  readonly revealsCount: boolean;
  variablesAt: RunContext['variablesAt'];
  epochOf(step: number): number;
  dispose(): void;
}

/** What assembly needs to know. */
interface AssemblyInput extends Omit<BaseContext, 'dataSize'> {
  readonly plugins: readonly Plugin[];
  readonly data: DataSource;
  stepsFor(stepsPerEpoch: number): number;
}

function checkAbilities({ plugins, stages, sampler }: Assembly): void {
  const needs: [Slot, boolean, ClipAbility, string][] = [
    ['sampler', !!sampler.manyRowsPerUnit, 'many-rows-per-unit', 'bound many rows together'],
    ['clipSchedule', !!stages.clipSchedule, 'clip-schedule', 'follow a schedule for its bound'],
    ['gradients', !!stages.gradients, 'gradient-source', "work on another plugin's gradients"],
  ];
  const clip = holderOf(plugins, 'clip')!;
  for (const [slot, needed, ability, what] of needs) {
    const other = holderOf(plugins, slot)!;
    if (needed && other !== clip && !stages.clip.abilities?.includes(ability)) {
      throw clash(other, clip, `${clip.name} cannot ${what}. Drop one, or use another clip.`);
    }
  }
}

function chosenVariables(
  objective: Objective,
  choose: ExclusiveStages['variables'] | undefined,
  step: number,
): ReturnType<ExclusiveStages['variables']> {
  if (!choose) return objective.variables;
  const chosen = new Set(choose(step));
  const variables = objective.variables.filter((variable) => chosen.has(variable));
  if (variables.length === 0 || variables.length < chosen.size) {
    throw new Error(
      "A plugin must choose at least one variable, among the model's trainable ones.",
    );
  }
  return variables;
}

/** Sets every plugin up for a run. No row of the data is read. */
export function assemble({ plugins, data, stepsFor, random, ...shared }: AssemblyInput): Assembly {
  const dataSize = checkNumber('The number of examples', data.size, { whole: true, above: 0 });
  const contextOf = (plugin: Plugin): BaseContext => {
    const own: SecureRandom = random.fork(plugin.name);
    return { ...shared, dataSize, random: own };
  };
  const sampling = holderOf(plugins, 'sampler')!;
  if (!sampling.sampler) throw new Error(`${sampling.name} lists a sampler but does not make one.`);
  const sampler = sampling.sampler({
    ...contextOf(sampling),
    layout: data.layout,
    stepsFor,
    preferredLaw(batchSize) {
      const adviser = plugins.find((plugin) => plugin.preferSampling);
      const steps = stepsFor(dataSize / batchSize);
      return adviser?.preferSampling?.(contextOf(adviser), batchSize, steps);
    },
  });
  const { law, divisor, stepsPerEpoch } = sampler;
  checkNumber(`The divisor of ${sampling.name}`, divisor, { above: 0 });
  const examples = sampler.prepared ?? { inputs: data.inputs, targets: data.targets };
  if (shared.objective.kind === 'layers') checkShapes(shared.objective, examples);

  const parts: Stages[] = plugins.map(() => ({}));
  const stages = {} as Assembly['stages'];
  let countWasRead = false;
  const assembly: Assembly = {
    get revealsCount() {
      return countWasRead || !sampler.hidesCount;
    },
    plugins,
    parts,
    stages,
    sampler,
    examples,
    steps: stepsFor(stepsPerEpoch),
    variablesAt: (step) => chosenVariables(shared.objective, stages.variables, step),
    epochOf: (step) => Math.floor(step / stepsPerEpoch + 1e-9),
    dispose: () => parts.forEach((part) => part.dispose?.()),
  };
  // The holders of these two slots are set up first, since the other plugins' contexts use them.
  const order = new Set([
    holderOf(plugins, 'variables'),
    holderOf(plugins, 'gradients'),
    ...plugins,
  ]);
  try {
    for (const plugin of order) {
      if (!plugin) continue;
      const part = plugin.setup?.({
        ...contextOf(plugin),
        // If a plugin reads the number of rows, assume that it publishes something that depends on
        // it.
        get dataSize() {
          countWasRead = true;
          return dataSize;
        },
        steps: assembly.steps,
        stepsPerEpoch,
        sampling: law,
        divisor,
        examples,
        weighsSamples: data.weighted ?? false,
        gradients: stages.gradients,
        variablesAt: assembly.variablesAt,
        epochOf: assembly.epochOf,
      });
      parts[plugins.indexOf(plugin)] = part ?? {};
      for (const slot of STAGE_SLOTS) {
        if ((part?.[slot] !== undefined) !== (plugin.slots?.includes(slot) ?? false)) {
          throw new Error(`${plugin.name} must both list and fill the ${slot} slot, or neither.`);
        }
        if (part?.[slot]) Object.assign(stages, { [slot]: part[slot] });
      }
      if (plugin.sampler && plugin !== sampling) {
        throw new Error(`${plugin.name} must both list and fill the sampler slot, or neither.`);
      }
    }
    checkAbilities(assembly);
  } catch (error) {
    assembly.dispose();
    throw error;
  }
  return assembly;
}
