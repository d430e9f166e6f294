import type { EventDefinition } from './accountant';
import type { Adjacency, Json, TruncatedPoissonEvent } from './events';
import { binomialLogTail } from './numerics/binomial';
import type { Step } from './terms';
import { Refusal } from './validate';

/**
 * A dominating pair (P, Q), described symbolically. This file alone decides which pair goes with
 * which sampling and adjacency; the accountants only evaluate pairs.
 */
export type Pair =
  | { readonly form: 'gaussian'; readonly mu: number }
  | { readonly form: 'laplace'; readonly epsilon: number }
  | { readonly form: 'discrete-gaussian'; readonly sigma: number; readonly shift: number }
  /** Σ weights[i]·N(means[i], 1) against N(0, 1). */
  | { readonly form: 'mixture'; readonly means: number[]; readonly weights: readonly number[] }
  /** (1 − rate)·Q + rate·P against Q. */
  | { readonly form: 'sampled'; readonly rate: number; readonly base: Pair }
  /**
   * (1 − rate)·A + rate·B against (1 − rate)·A + rate·C, where `base` dominates every two of A, B
   * and C. Either direction can occur at any step, so they are joined before composing.
   */
  | { readonly form: 'swapped'; readonly rate: number; readonly base: Pair }
  /** (1 − rate)·N(0, 1) + rate·N(μ, 1) against its mirror image. */
  | { readonly form: 'opposed'; readonly rate: number; readonly mu: number }
  /** `rare` with probability `chance`, else `usual`, and the observer is told which. */
  | { readonly form: 'branch'; readonly chance: number; readonly rare: Pair; readonly usual: Pair }
  /** Whichever is worse. */
  | { readonly form: 'either'; readonly first: Pair; readonly second: Pair }
  | { readonly form: 'renyi'; readonly order: number; readonly divergence: number }
  | {
      readonly form: 'custom';
      readonly definition: EventDefinition;
      readonly parameters: Json;
      readonly adjacency: Adjacency;
    };

export type Definitions = ReadonlyMap<string, EventDefinition>;

export function indexDefinitions(definitions: readonly EventDefinition[] = []): Definitions {
  const index = new Map<string, EventDefinition>();
  for (const definition of definitions) {
    const { name, profile, renyi } = definition;
    if (!profile && !renyi) {
      throw new RangeError(`The definition of "${name}" needs a profile, a renyi bound or both.`);
    }
    const other = index.get(name);
    if (other && (other.profile !== profile || other.renyi !== renyi)) {
      throw new RangeError(`Two different event definitions are called "${name}". Rename one.`);
    }
    index.set(name, definition);
  }
  return index;
}

/** How far one unit can move a sum, in multiples of the bound on its contribution. */
export const reachOf = (adjacency: Adjacency): number => (adjacency === 'replace-one' ? 2 : 1);

/** Noise added to a sum, for which a zeroed unit is an absent one and a swap moves the sum by 2. */
function isNoisySum(step: Step): boolean {
  return step.kind === 'gaussian' || step.kind === 'laplace' || step.kind === 'discrete-gaussian';
}

function refuse(step: Step & { event: { kind: string } }, adjacency: Adjacency): never {
  throw new Refusal(
    `There is no proof for ${step.kind} sampling of a ${step.event.kind} event under ${adjacency} ` +
      'adjacency. Account for the inner event without this sampling.',
  );
}

function poissonPair(rate: number, inner: Step, adjacency: Adjacency, known: Definitions): Pair {
  if (adjacency !== 'replace-one') {
    // A batch with a zeroed unit gives what it gives without the unit, so the batch differs by
    // one addition under both adjacencies.
    return { form: 'sampled', rate, base: pairOf(inner, 'add-remove', known) };
  }
  if (inner.kind === 'gaussian') return { form: 'opposed', rate, mu: 1 / inner.noiseMultiplier };
  return { form: 'swapped', rate, base: pairOf(inner, adjacency, known) };
}

/**
 * Condition on whether the other units alone fill the batch. If not, this is Poisson sampling. If
 * so, the unit gets in only by evicting another, which moves the sum by up to twice the bound.
 */
function truncatedPair(
  step: TruncatedPoissonEvent,
  adjacency: Adjacency,
  known: Definitions,
): Pair {
  const { datasetSize, samplingRate, maxBatchSize } = step;
  const usual = poissonPair(samplingRate, step.event as Step, adjacency, known);
  const base = pairOf(step.event as Step, 'replace-one', known);
  const among = (others: number): Pair => {
    const logFull = binomialLogTail(others, samplingRate, maxBatchSize - 1);
    if (logFull === -Infinity) return usual;
    const logOverflow = binomialLogTail(others + 1, samplingRate, maxBatchSize);
    const rate = Math.min(1, (Math.exp(logOverflow - logFull) * maxBatchSize) / (others + 1));
    // An eviction is charged as a replacement at twice the bound, which covers every adjacency.
    const rare: Pair =
      base.form === 'gaussian'
        ? { form: 'opposed', rate, mu: base.mu }
        : { form: 'swapped', rate, base };
    return { form: 'branch', chance: Math.max(Math.exp(logFull), 1e-300), rare, usual };
  };
  if (adjacency !== 'add-remove') return among(datasetSize - 1);
  // The neighbour may be the smaller data set or the larger.
  return { form: 'either', first: among(datasetSize - 1), second: among(datasetSize) };
}

/** The pair that dominates `step` for every history. Throws a `Refusal` if none is proved. */
export function pairOf(step: Step, adjacency: Adjacency, known: Definitions): Pair {
  const reach = reachOf(adjacency);
  switch (step.kind) {
    case 'gaussian':
      return { form: 'gaussian', mu: reach / step.noiseMultiplier };
    case 'laplace':
      return { form: 'laplace', epsilon: reach / step.noiseMultiplier };
    case 'discrete-gaussian':
      return { form: 'discrete-gaussian', sigma: step.sigma, shift: reach * step.sensitivity };
    case 'gaussian-mixture': {
      if (adjacency === 'replace-one') {
        throw new Refusal(
          'A gaussian-mixture event has no proof under replace-one adjacency. ' +
            'Use add-remove or zero-out, or a gaussian event at the largest sensitivity.',
        );
      }
      const means = step.sensitivities.map((value) => value / step.standardDeviation);
      return { form: 'mixture', means, weights: step.probabilities };
    }
    case 'poisson': {
      const inner = step.event as Step;
      if (adjacency === 'replace-one' && !isNoisySum(inner)) refuse(step, adjacency);
      // The first needs a batch of known size, and the second a bound for adding a unit.
      if (inner.kind === 'truncated-poisson') refuse(step, adjacency);
      if (inner.kind === 'renyi' && adjacency !== 'add-remove') refuse(step, adjacency);
      return poissonPair(step.samplingRate, inner, adjacency, known);
    }
    case 'fixed-size': {
      const inner = step.event as Step;
      if (adjacency === 'add-remove') {
        throw new Refusal(
          'Fixed-size sampling makes the size of the data public, so it has no add-remove ' +
            'guarantee. Use replace-one adjacency, or Poisson sampling.',
        );
      }
      if (adjacency === 'zero-out' && !isNoisySum(inner)) refuse(step, adjacency);
      // Even a zeroed unit takes another's place in the batch, so the sensitivity doubles.
      const base = pairOf(inner, 'replace-one', known);
      return { form: 'swapped', rate: step.batchSize / step.datasetSize, base };
    }
    case 'truncated-poisson':
      if (!isNoisySum(step.event as Step)) refuse(step, adjacency);
      return truncatedPair(step, adjacency, known);
    case 'renyi':
      return { form: 'renyi', order: step.order, divergence: step.divergence };
    case 'custom': {
      const definition = known.get(step.name);
      if (!definition) {
        throw new Refusal(
          `The accountant does not know the custom event "${step.name}". ` +
            "Pass its plugin's definition in the accountant's `definitions`.",
        );
      }
      if (!definition.adjacencies.includes(adjacency)) {
        throw new Refusal(
          `The event "${step.name}" has no proof under ${adjacency} adjacency. ` +
            `Use it under ${definition.adjacencies.join(' or ')}.`,
        );
      }
      return { form: 'custom', definition, parameters: step.parameters, adjacency };
    }
  }
}

/** The pair of the release itself, inside any sampling. */
export function innermost(pair: Pair): Pair {
  if ('base' in pair) return innermost(pair.base);
  if (pair.form === 'branch') return innermost(pair.usual);
  return pair.form === 'either' ? innermost(pair.first) : pair;
}
