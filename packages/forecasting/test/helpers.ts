import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { createPanel, panelWindows, windowSampler } from '../src';

export const range = (count) => Array.from({ length: count }, (_, i) => i);
export const mean = (values) => values.reduce((a, b) => a + b, 0) / values.length;
export const deviation = (values) => {
  const centre = mean(values);
  return Math.sqrt(mean(values.map((value) => (value - centre) ** 2)));
};

/** Series of these lengths with a season of 4. */
export const wavyPanel = (lengths) =>
  createPanel(lengths.map((n, i) => range(n).map((t) => 5 + i + (t % 4) + Math.sin(7 * t + i))));

/** The sampler of one run, driven as the loop drives it. */
export function samplerFor(panel, windowOptions, options, seed = 0) {
  const source = panelWindows(panel, windowOptions);
  const plugin = windowSampler({ unit: 'event', ...options });
  const root = createRandom(seed);
  const warnings = [];
  const sampler = plugin.sampler({
    layout: source.layout,
    random: root.fork('plugin'),
    warn: (message) => warnings.push(message),
  });
  const draw = (step) => sampler.draw(step, root.fork(step));
  const places = source.layout.windows.flatMap((n, series) =>
    range(n).map((origin) => ({ series, origin })),
  );
  const { analysis } = plugin.setup({});
  return {
    sampler,
    warnings,
    windowsAt: (step) => draw(step).rows.map((row) => places[row]),
    examplesAt(step, from = 0) {
      const batch = draw(step);
      return tf.tidy(() => batch.prepare(source.read(batch.rows.slice(from)), from));
    },
    analyse: (segments, changes = {}) =>
      analysis.analyse({
        sampling: sampler.law,
        bound: { kind: 'certain' },
        noise: { kind: 'independent-gaussian' },
        segments,
        ...changes,
      }),
    /** The parameters of the event that one step or epoch is accounted as. */
    accounted() {
      return this.analyse([{ noiseMultiplier: 1, steps: 1 }]).event.event.parameters;
    },
  };
}
