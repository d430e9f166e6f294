import * as clipping from '@privgrad/clipping';
import { createTrainer } from '@privgrad/core';
import { checkContract } from '@privgrad/core/testing';
import { createPanel, panelWindows, quantileHead } from '@privgrad/forecasting';
import * as matrix from '@privgrad/matrix-mf';
import * as optimizers from '@privgrad/optimizers';
import * as samplers from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import { format } from 'prettier';
import { useBestBackend } from 'privgrad';
import { describe, expect, it } from 'vitest';
import { CATALOGUE } from './support/catalogue';

await useBestBackend();

const { layers } = tf;
const named = (name) => CATALOGUE.find((plugin) => plugin.name === name);
const fills = (plugins, slot) => plugins.some(({ slots }) => slots?.includes(slot));

const rows = {
  model: tf.sequential({
    layers: [
      layers.dense({ name: 'hidden', units: 12, activation: 'tanh', inputShape: [6] }),
      layers.dense({ name: 'output', units: 3, activation: 'softmax' }),
    ],
  }),
  loss: 'categoricalCrossentropy',
  data: [
    tf.randomNormal([64, 6], 0, 1, 'float32', 1),
    tf.oneHot(tf.randomUniformInt([64], 0, 3, 1), 3, 1, 0, 'float32'),
  ],
};
const series = Array.from({ length: 12 }, (_, i) =>
  Array.from({ length: 24 }, (_, t) => 2 + Math.sin(i + t)),
);
const windows = {
  model: tf.sequential({
    layers: [
      layers.flatten({ name: 'context', inputShape: [3, 1] }),
      layers.dense({ name: 'quantiles', units: 2 * quantileHead.size }),
      layers.reshape({ name: 'forecast', targetShape: [2, quantileHead.size] }),
    ],
  }),
  loss: quantileHead.loss,
  data: panelWindows(createPanel(series), { horizon: 2, contextLength: 3 }),
};

/** Why the plugins are refused before a step; `undefined` once they have passed the contracts. */
async function tryTogether(pair) {
  const plugins = [
    ...pair,
    ...(fills(pair, 'sampler') ? [] : [named('autoSampler')]),
    ...(fills(pair, 'clip') ? [] : [named('flatClip')]),
  ];
  const { model, loss, data } = pair.includes(named('windowSampler')) ? windows : rows;
  const epsilon = pair.includes(named('noiseOnPlateau')) ? 50 : undefined;
  const run = { model, loss, steps: 4, noiseMultiplier: 2, budget: { epsilon, delta: 1e-5 } };
  try {
    const trainer = createTrainer({
      ...run,
      plugins,
      optimizer: tf.train.sgd(0.1),
      onWarning: () => {},
    });
    (await trainer.start(...[data].flat())).end();
  } catch (error) {
    // A refusal names a plugin; a crash would not.
    expect(error.message).toMatch(new RegExp(pair.map(({ name }) => name).join('|')));
    return error.message;
  }
  await checkContract(plugins, {
    ...run,
    data,
    suites: ['bound', 'noise', 'replay', 'state', 'memory'],
  });
  return undefined;
}

const verdicts = new Map();

describe.each(CATALOGUE.map((plugin, index) => [plugin.name, plugin, index]))(
  '%s',
  (name, plugin, index) => {
    it('trains and passes the contracts with the defaults', async () => {
      expect(await tryTogether([plugin])).toBeUndefined();
    });

    const others = CATALOGUE.slice(0, index).map((other) => [other.name, other]);
    it.each(others)(
      'with %s, passes the contracts or is refused with a reason',
      async (otherName, other) => {
        verdicts.set(`${otherName} ${name}`, await tryTogether([other, plugin]));
      },
    );
  },
);

it('tries every plugin', () => {
  const makesPlugin = ([, value]) => /\bslots\b|samplerPlugin|setup\(/.test(String(value));
  const factories = [clipping, matrix, optimizers, samplers]
    .flatMap(Object.entries)
    .filter(makesPlugin);
  expect(factories.length).toBeGreaterThan(20);
  expect(CATALOGUE.map(({ name }) => name)).toEqual(
    expect.arrayContaining(factories.map(([name]) => name)),
  );
});

it('gives the table in the docs', async () => {
  const code = (names) => names.map((name) => `\`${name}\``).join(', ');
  const slotOf = (reason) => /both fill the (\w+) slot/.exec(reason ?? '')?.[1];
  const slots = [...new Set([...verdicts.values()].flatMap((reason) => slotOf(reason) ?? []))];
  const table = CATALOGUE.flatMap(({ name }) => {
    const byReason = new Map();
    for (const [pair, reason] of verdicts) {
      const [first, second] = pair.split(' ');
      if (second !== name || reason === undefined || slotOf(reason)) continue;
      const text = reason
        .replace(/^\w+ cannot be combined with \w+: /, '')
        .replace(new RegExp(`\\b${first}\\b(?! sampling)`, 'g'), 'that plugin');
      byReason.set(text, [...(byReason.get(text) ?? []), first]);
    }
    return [...byReason].map(([text, names]) => `| ${code([name])} | ${code(names)} | ${text} |`);
  });
  const holders = (slot) =>
    CATALOGUE.filter((plugin) => fills([plugin], slot)).map(({ name }) => name);
  const passed = [...verdicts.values()].filter((reason) => reason === undefined).length;
  const page = `# Which plugins go together

Of the ${verdicts.size} pairs of plugins, ${passed} train together and pass the [contract suites](writing-plugins.md#testing-it). The rest are refused before any budget is spent, and are listed here. Every pair not listed works.

\`test/compatibility.slow.test.ts\` tries each pair, with the options in \`test/support/catalogue.ts\`, and writes this page: \`npx vitest run test/compatibility --update\`. Other options can change a verdict. For example, \`correlatedNoise\` is tried with two bands, which need a sampler that keeps an example's steps apart. [\`mpi\`](mpi.md) needs an MPI job and is not tried here; it fills the sampler slot with Poisson sampling.

## At most one of each row

| Slot | Plugins |
| --- | --- |
${slots.map((slot) => `| ${slot} | ${code(holders(slot))} |`).join('\n')}

## Other refusals

| Plugin | With | Reason |
| --- | --- | --- |
${table.join('\n')}
`;
  await expect(await format(page, { parser: 'markdown' })).toMatchFileSnapshot(
    '../docs/compatibility.md',
  );
});
