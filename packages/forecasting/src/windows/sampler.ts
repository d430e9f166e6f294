import {
  type Examples,
  type Plugin,
  type Refusals,
  type Sampler,
  type SamplerContext,
  type SecureRandom,
  checkOptions,
} from '@privgrad/core';
import { lawOf, windowAnalysis } from '../privacy/analysis';
import {
  type Design,
  SAMPLING_OPTIONS,
  type Sampling,
  type SamplingOptions,
  checkSampling,
  ratesOf,
} from '../privacy/design';
import { describeChange } from '../privacy/unit';
import type { Window } from './cut';
import { eachWithChance, withoutReplacement } from './draws';
import { inputsOf, scaleWindow, targetsOf } from './features';
import { WORDING, notesOf } from './notes';
import { firstRows, layoutOf, windowsIn } from './source';
import { exampleSpec, historyOf } from './spec';

/** Noises a window's raw values, once, so that scaling, lags and targets all see the same noise. */
function augment(
  { noise, history, channels }: Design,
  { values }: Window,
  random: SecureRandom,
): void {
  if (!noise) return;
  random.normals(values.length).forEach((normal, at) => {
    values[at] +=
      normal * noise.maxChange * (at < history * channels ? noise.context : noise.label);
  });
}

function warnOfWaste(
  design: Design,
  sorted: readonly number[],
  warn: SamplerContext['warn'],
): void {
  const { horizon, fewestWindows, noise } = design;
  const { change, windowRate } = ratesOf(design);
  const median = sorted[sorted.length >> 1];
  if (windowRate > 3 * ratesOf({ ...design, fewestWindows: median }).windowRate) {
    warn(
      `the shortest series has ${fewestWindows + horizon - 1} steps and the median one ` +
        `${median + horizon - 1}. The shortest sets the noise for all: leave it out, or pad it with gaps.`,
    );
  }
  if (noise && change.steps > 1 && noise.context !== noise.label) {
    warn('for a unit of several steps, only the lesser of the context and label noise lowers ε.');
  }
}

function createSampler(sampling: Sampling, context: SamplerContext): Sampler {
  const { spec, windows } = layoutOf(context.layout);
  const { horizon, channels } = spec;
  const sorted = [...windows].sort((a, b) => a - b);
  const series = windows.length;
  const design: Design = {
    ...sampling,
    ...{ series, channels, horizon, history: historyOf(spec) },
    ...{ fewestWindows: sorted[0], mostWindows: sorted[series - 1] },
  };
  const { change, seriesPerBatch, stepsPerEpoch, poissonRate } = ratesOf(design);
  const { topLevel, bottomLevel, windowsPerSeries } = sampling;
  const fresh = topLevel === 'withoutReplacement';
  const firsts = firstRows(windows);
  warnOfWaste(design, sorted, context.warn);

  function seriesAt(step: number, random: SecureRandom): number[] {
    if (fresh) return withoutReplacement(series, seriesPerBatch, random);
    // Series that would be left over are spread among the batches, so that none is dropped.
    const place = step % stepsPerEpoch;
    const [from, to] = [place, place + 1].map((n) => Math.floor((n * series) / stepsPerEpoch));
    if (topLevel === 'deterministic') return Array.from({ length: to - from }, (_, i) => from + i);
    const epoch = Math.floor(step / stepsPerEpoch);
    return withoutReplacement(series, to, context.random.fork(epoch)).slice(from);
  }

  const originsIn = (count: number, random: SecureRandom): number[] =>
    bottomLevel === 'poisson'
      ? eachWithChance(count, poissonRate(count), random)
      : Array.from({ length: windowsPerSeries }, () => random.integer(count));

  return {
    law: lawOf(design),
    divisor: windowsPerSeries * (fresh ? seriesPerBatch : series / stepsPerEpoch),
    stepsPerEpoch,
    unit: describeChange(change, sampling.noise?.maxChange),
    units: windows.reduce(
      (n, count) => n + Math.max(1, Math.floor((count + horizon - 1) / change.steps)),
      0,
    ),
    prepared: exampleSpec(spec),
    notes: notesOf(design),
    wording: WORDING,
    draw: (step, random) => ({
      rows: seriesAt(step, random).flatMap((index) =>
        originsIn(windows[index], random).map((origin) => firsts[index] + origin),
      ),
      prepare(examples, from): Examples {
        const scaled = windowsIn(spec, examples).map((window, row) => {
          // A stream for each place in the batch, so that the size of a chunk changes nothing.
          if (design.noise) augment(design, window, random.fork(from + row));
          return scaleWindow(spec, window);
        });
        return { inputs: inputsOf(spec, scaled), targets: targetsOf(spec, scaled) };
      },
    }),
  };
}

/**
 * Draws series, then windows within them, and cuts each window into context and target. Its data
 * is `panelWindows(panel, …)`.
 *
 * Guarantee: replacing the values of one `unit`, with amplification by both levels of sampling.
 * The draws read only the public lengths, and an example depends on its own window alone.
 */
export function windowSampler(options: SamplingOptions): Plugin {
  checkOptions('windowSampler', options, SAMPLING_OPTIONS);
  const sampling = checkSampling(options);
  return {
    name: 'windowSampler',
    slots: ['sampler'],
    settings: sampling,
    refuses: {
      'correlated-noise':
        'its amplification is proved only for noise that is independent from step to step. Drop one.',
    } satisfies Refusals,
    sampler: (context) => createSampler(sampling, context),
    setup: () => ({ analysis: windowAnalysis }),
  };
}
