import { readFileSync } from 'node:fs';
import { createLedger } from '@privgrad/core';

export const STORED = JSON.parse(
  readFileSync(new URL('fixtures/report-v1.json', import.meta.url), 'utf8'),
);
export const HASH = '0123456789abcdef'.repeat(4);

export const gaussian = (noiseMultiplier) => ({ kind: 'gaussian', noiseMultiplier });
export const sampled = (noiseMultiplier, samplingRate, count) => ({
  kind: 'repeated',
  count,
  event: { kind: 'poisson', samplingRate, event: gaussian(noiseMultiplier) },
});
export const entry = (event, { adjacency = 'add-remove', ...more } = {}) => ({
  label: 'training',
  mechanism: { adjacency, event },
  ...more,
});

/** The report of the last of these entries. */
export const reportOf = (entries, { delta = 1e-5, ...more } = {}) => ({
  epsilon: more.epsilon ?? createLedger().epsilon(delta, entries),
  delta,
  steps: entries.at(-1).mechanism.event.count ?? 10,
  status: 'completed',
  statement: 'Headline.\n\nHow it was trained:\n- With noise.\n\nLimits:\n- One limit.',
  entries,
  ownEntry: entries.length - 1,
  unit: 'any one example',
  countIsPublic: false,
  caveats: [],
  subject: { target: 'relapse', dataset: 'clinic.csv' },
  model: { file: 'weights.bin', sha256: HASH },
  date: '2031-05-06',
  software: '@privgrad/core 7.8.9',
  ...more,
});

/** What a reader sees, with one space between any two words or cells. */
export const textOf = (page) =>
  page
    .slice(page.indexOf('<main>'))
    .replaceAll('<wbr>', '')
    .replace(/<[^>]*>/g, ' ')
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))
    .replace(/\s+/g, ' ')
    .trim();
