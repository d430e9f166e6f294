import { epsilonFor } from '@privgrad/accounting';
import {
  checkNumber,
  checkOptions,
  type BaseContext,
  type Plugin,
  type Refusals,
  type RunContext,
  type SamplingLaw,
  type Trait,
} from '@privgrad/core';
import type * as tf from '@tensorflow/tfjs';
import { analysisOf } from './analysis';
import { FAMILIES, type Family, type Request } from './candidates';
import { chooseLaw, choosePlan, expectedError, type Target } from './choose';
import { filterOf } from './noise/filter';
import { noiseStages, type NoisePlan } from './noise/stage';
import { checkBuffers } from './optimize/blt';
import { identityStrategy } from './strategy/families';
import { checkStrategy, describeStrategy, isIndependent, type Strategy } from './strategy/strategy';

/** The options of {@link correlatedNoise}. */
export interface CorrelatedNoiseOptions {
  /** A family to build for the run, or a ready strategy. The default is `auto`. */
  readonly strategy?: Family | Strategy;
  /** For `banded`: how many bands. The default is the best number. */
  readonly bands?: number;
  /** For `blt`: how many buffers. The default is 4. */
  readonly buffers?: number;
  /** The most bytes of noise to keep between steps. The default is 256 MiB. */
  readonly memoryLimit?: number;
}

const WAY_OUT = 'Drop one of the two.';
const REFUSES = {
  'moving-basis': `its coordinates change their meaning at each step, so earlier noise would not cancel. ${WAY_OUT}`,
  'moving-scales': `it rescales each coordinate at each step and assumes fresh noise. ${WAY_OUT}`,
  'side-sum': `it reads a second sum step by step, where correlated noise is larger than independent noise. ${WAY_OUT}`,
  'assumes-independent-noise': `it relies on the noise of each step being independent of the others. ${WAY_OUT}`,
} satisfies Refusals;

function readOptions(options: CorrelatedNoiseOptions): Omit<Request, 'copies'> {
  checkOptions('correlatedNoise', options, ['strategy', 'bands', 'buffers', 'memoryLimit']);
  const { strategy = 'auto', bands, buffers } = options;
  if (typeof strategy === 'string' && !FAMILIES.includes(strategy)) {
    throw new RangeError(
      `strategy must be ${FAMILIES.join(', ')} or a strategy, not "${strategy}".`,
    );
  }
  if (bands !== undefined && strategy !== 'banded') {
    throw new TypeError("bands applies only with strategy: 'banded'.");
  }
  if (buffers !== undefined && strategy !== 'blt') {
    throw new TypeError("buffers applies only with strategy: 'blt'.");
  }
  return {
    strategy: typeof strategy === 'string' ? strategy : checkStrategy(strategy),
    ...(bands !== undefined && { bands: checkNumber('bands', bands, { whole: true, atLeast: 1 }) }),
    ...(buffers !== undefined && { buffers: checkBuffers(buffers) }),
  };
}

function bytesOf(variables: Iterable<tf.Variable>): number {
  return [...variables].reduce((sum, { size }) => sum + 4 * size, 0);
}

/** Without a target, plans are compared at the ε that DP-SGD has at the given noise multiplier. */
function targetOf(context: BaseContext, batchSize: number, steps: number): Target {
  const { budget, noiseMultiplier = 1, dataSize } = context;
  const { delta } = budget;
  const samplingRate = Math.min(1, batchSize / dataSize);
  const epsilon = budget.epsilon ?? epsilonFor({ noiseMultiplier, samplingRate, steps, delta });
  return { epsilon: Math.max(0.01, Math.min(100, epsilon)), delta, steps };
}

function notesOn(plan: NoisePlan, context: RunContext, target?: Target): string[] {
  const { sampling, divisor, dataSize, steps } = context;
  if (isIndependent(plan.strategy)) {
    const why = target ? ': no strategy that fits this run and its memory has less error' : '';
    return [`correlatedNoise chose independent noise${why}.`];
  }
  const notes = [
    `Noise was correlated across steps by ${describeStrategy(plan.strategy)}` +
      `${plan.restarts ? ', restarted in each epoch' : ''}. The noise multiplier is relative to ` +
      "the strategy's longest column. Its buffers are as secret as the data.",
  ];
  if (!target) return notes;
  const shuffled = sampling.kind === 'epochs';
  const poisson: SamplingLaw = { kind: 'poisson', rate: Math.min(1, divisor / dataSize) };
  const independent = { strategy: identityStrategy(steps), restarts: false };
  const baseline = expectedError(independent, shuffled ? sampling : poisson, target);
  const ratio = expectedError(plan, sampling, target) / baseline;
  return [
    ...notes,
    `correlatedNoise chose that strategy. At ε = ${target.epsilon.toPrecision(3)} the expected ` +
      `error of its running sums is ${ratio.toFixed(2)} times that of independent noise with ` +
      `${shuffled ? 'the same batches' : 'Poisson sampling'}.`,
  ];
}

/**
 * Correlates the noise across steps, so that much of it cancels in the weights. With no options it
 * picks the strategy, and asks `fitPrivate` for the sampler, with the least expected error; that
 * may be independent noise. The privacy statement says what it chose.
 *
 * Guarantee: the whole run is one matrix mechanism, accounted for the sampler that really ran:
 * add/remove adjacency for cyclic Poisson and balls-in-bins, and zero-out for epochs. It needs
 * bounds that always hold and one noise multiplier; other runs are refused.
 */
export function correlatedNoise(options: CorrelatedNoiseOptions = {}): Plugin {
  const wish = readOptions(options);
  const memoryLimit = checkNumber('memoryLimit', options.memoryLimit ?? 2 ** 28, { atLeast: 0 });
  const requestFor = (bytes: number): Request => ({
    ...wish,
    copies: Math.floor(memoryLimit / bytes),
  });

  return {
    name: 'correlatedNoise',
    slots: ['noise'],
    settings: { ...wish, memoryLimit },
    traits: ['correlated-noise'] satisfies Trait[],
    refuses: REFUSES,
    preferSampling: (context, batchSize, steps) =>
      chooseLaw(
        requestFor(bytesOf(context.objective.variables)),
        batchSize / context.dataSize,
        targetOf(context, batchSize, steps),
      ),
    setup(context) {
      const { steps, sampling, budget } = context;
      if (typeof wish.strategy === 'object' && wish.strategy.steps < steps) {
        throw new RangeError(
          `correlatedNoise: the run has ${steps} steps, past the strategy's horizon of ` +
            `${wish.strategy.steps}. Build the strategy for ${steps} steps, or give a family's name.`,
        );
      }
      const trained = new Set<tf.Variable>();
      for (let t = 0; t < steps; t++) context.variablesAt(t).forEach((v) => trained.add(v));
      const bytes = bytesOf(trained);
      const request = requestFor(bytes);
      const target = targetOf(context, context.divisor, steps);
      const plan = choosePlan(request, sampling, target);

      const { buffers } = filterOf(plan.strategy);
      const regenerate = buffers > request.copies;
      if (regenerate) {
        const need = `${describeStrategy(plan.strategy)} keeps ${buffers * bytes} bytes of noise, more than the memoryLimit of ${memoryLimit}`;
        if (plan.strategy.family !== 'matrix') {
          throw new RangeError(`correlatedNoise: ${need}. Raise it, or use a BLT of few buffers.`);
        }
        context.warn(
          `correlatedNoise: ${need}, so it is drawn again from keys, and step t takes t draws.`,
        );
      }
      return {
        ...noiseStages(plan, steps, regenerate),
        analysis: analysisOf(plan, budget.delta),
        notes: notesOn(plan, context, wish.strategy === 'auto' ? target : undefined),
      };
    },
  };
}
