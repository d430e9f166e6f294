import type { Adjacency, ComposedEvent, Mechanism, PrivacyEvent, RepeatedEvent } from './events';
import {
  check,
  checkCount,
  checkNonNegative,
  checkOrder,
  checkProbability,
  Refusal,
} from './validate';

/** One release. The `event` of a sampled step is itself a step. */
export type Step = Exclude<PrivacyEvent, RepeatedEvent | ComposedEvent>;

/** A step and how often it runs. */
export interface Term {
  readonly step: Step;
  readonly count: number;
}

/** From the narrowest to the widest. */
export const ADJACENCIES: readonly Adjacency[] = ['add-remove', 'zero-out', 'replace-one'];

const MAX_DATASET_SIZE = 1e12;

export function checkDatasetSize(size: number): void {
  checkCount('datasetSize', size, 1);
  check('datasetSize', size, size <= MAX_DATASET_SIZE, 'at most 1e12');
}

/** Gaussian releases compose exactly into one, whose 1/σ² is the sum of theirs. */
function mergeGaussians(terms: readonly Term[]): Term[] {
  const others = terms.filter(({ step }) => step.kind !== 'gaussian');
  if (others.length === terms.length) return others;
  const precisions = terms.flatMap(({ step, count }) =>
    step.kind === 'gaussian' ? [count / step.noiseMultiplier ** 2] : [],
  );
  const precision = precisions.sort((a, b) => a - b).reduce((sum, x) => sum + x, 0);
  const noiseMultiplier = 1 / Math.sqrt(Math.max(precision, 1e-300));
  return [...others, { step: { kind: 'gaussian', noiseMultiplier }, count: 1 }];
}

/** What one batch is used for, as a single step; `undefined` if it releases nothing. */
function stepOnBatch(event: PrivacyEvent): Step | undefined {
  if (event?.kind !== 'repeated' && event?.kind !== 'composed') return normalise(event);
  const terms = flatten(event);
  if (terms.length > 1 || terms[0]?.count > 1) {
    throw new Refusal(
      'Several releases from one sampled batch can be analysed only if all are Gaussian. ' +
        'Draw a fresh batch for each, or describe them together as one custom event.',
    );
  }
  return terms[0]?.step;
}

/** Checks a step and copies it with its keys in a fixed order; `undefined` if it costs nothing. */
function normalise(step: Step): Step | undefined {
  switch (step?.kind) {
    case 'gaussian':
    case 'laplace':
      checkNonNegative('noiseMultiplier', step.noiseMultiplier);
      return { kind: step.kind, noiseMultiplier: step.noiseMultiplier };
    case 'discrete-gaussian': {
      const { kind, sigma, sensitivity } = step;
      checkNonNegative('sigma', sigma);
      checkCount('sensitivity', sensitivity);
      return sensitivity === 0 ? undefined : { kind, sigma, sensitivity };
    }
    case 'gaussian-mixture': {
      const { kind, standardDeviation, sensitivities, probabilities } = step;
      checkNonNegative('standardDeviation', standardDeviation);
      const [given, wanted] = [probabilities?.length, sensitivities?.length];
      check('The number of probabilities', given, given === wanted, `${wanted}, one a sensitivity`);
      for (const value of sensitivities) checkNonNegative('A sensitivity', value);
      for (const value of probabilities) checkProbability('A probability', value);
      const total = probabilities.reduce((sum, p) => sum + p, 0);
      check('The sum of the probabilities', total, Math.abs(total - 1) <= 1e-9, '1');
      if (!sensitivities.some((value, i) => value > 0 && probabilities[i] > 0)) return undefined;
      return { kind, standardDeviation, sensitivities, probabilities };
    }
    case 'poisson': {
      const { kind, samplingRate } = step;
      checkProbability('samplingRate', samplingRate);
      const event = stepOnBatch(step.event);
      if (!event || samplingRate === 0) return undefined;
      return samplingRate === 1 ? event : { kind, samplingRate, event };
    }
    case 'fixed-size': {
      const { kind, datasetSize, batchSize } = step;
      checkDatasetSize(datasetSize);
      checkCount('batchSize', batchSize);
      check('batchSize', batchSize, batchSize <= datasetSize, `at most ${datasetSize}, the data`);
      const event = stepOnBatch(step.event);
      return event && batchSize > 0 ? { kind, datasetSize, batchSize, event } : undefined;
    }
    case 'truncated-poisson': {
      const { kind, datasetSize, samplingRate, maxBatchSize } = step;
      checkDatasetSize(datasetSize);
      checkProbability('samplingRate', samplingRate);
      checkCount('maxBatchSize', maxBatchSize, 1);
      const event = stepOnBatch(step.event);
      if (!event || samplingRate === 0) return undefined;
      return { kind, datasetSize, samplingRate, maxBatchSize, event };
    }
    case 'renyi': {
      const { kind, order, divergence } = step;
      checkOrder(order);
      checkNonNegative('divergence', divergence);
      return { kind, order, divergence };
    }
    case 'custom':
      return { kind: step.kind, name: step.name, parameters: step.parameters };
    default: {
      const kind = (step satisfies never as { kind?: unknown } | undefined)?.kind;
      throw new RangeError(
        `"${String(kind)}" is not a kind of privacy event. ` +
          'If a newer version recorded it, upgrade @privgrad/accounting.',
      );
    }
  }
}

function flatten(root: PrivacyEvent): Term[] {
  const found = new Map<string, Term>();
  // A ledger may nest one level for each entry, which recursion would not survive.
  const pending: [PrivacyEvent, number][] = [[root, 1]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [event, count] = next;
    if (event?.kind === 'repeated') {
      checkCount('The number of steps', event.count);
      checkCount('The number of steps', count * event.count);
      pending.push([event.event, count * event.count]);
    } else if (event?.kind === 'composed') {
      for (const part of event.events) pending.push([part, count]);
    } else {
      const step = normalise(event);
      if (!step || count === 0) continue;
      const key = JSON.stringify(step);
      found.set(key, { step, count: count + (found.get(key)?.count ?? 0) });
    }
  }
  // Sorted, so that not even round-off depends on the order of composition.
  return mergeGaussians([...found.keys()].sort().map((key) => found.get(key)!));
}

/** Checks a mechanism and lists its distinct steps. */
export function termsOf(mechanism: Mechanism): Term[] {
  if (!ADJACENCIES.includes(mechanism?.adjacency)) {
    throw new RangeError(
      `A mechanism is { adjacency, event }, where adjacency is one of ${ADJACENCIES.join(', ')}; ` +
        `found ${mechanism?.adjacency}.`,
    );
  }
  return flatten(mechanism.event);
}

/** The release inside any layers of sampling. */
export function releaseOf(step: Step): Step {
  return 'event' in step ? releaseOf(step.event as Step) : step;
}

/** Whether something is released with no noise. That is reported as ε = ∞, however rare. */
export function isNoiseless({ step }: Term): boolean {
  const release = releaseOf(step);
  if ('noiseMultiplier' in release) return release.noiseMultiplier === 0;
  if ('sigma' in release) return release.sigma === 0;
  return 'standardDeviation' in release && release.standardDeviation === 0;
}
