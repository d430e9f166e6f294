import { createLedger } from '@privgrad/core';
import { createPanel } from '@privgrad/forecasting';
import { perUser } from '@privgrad/samplers';
import { privateSearch } from '@privgrad/tuning';
import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { fitPrivate } from '../../src/fit-private';
import { fitForecaster } from '../../src/forecast';
import { privacyReportHtml } from '../../src/report/html';
import { HASH, STORED, entry, gaussian, reportOf, sampled, textOf } from './reports';

const read = (report) => textOf(privacyReportHtml(report));
const opening = (report) => read(report).split('Which model this is')[0];
const plain = (more) => reportOf([entry(gaussian(5))], more);
const parsed = (report) => JSON.parse(JSON.stringify(report));

function train(options) {
  const model = tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [1] })] });
  model.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
  return fitPrivate(model, tf.ones([8, 1]), tf.ones([8]), { delta: 1e-5, steps: 1, ...options });
}

afterEach(() => void vi.useRealTimers());

describe('the opening', () => {
  it('says what is protected, how strongly and what is not, with no undefined term', () => {
    const text = opening(plain());
    expect(text).toMatch(
      /^Privacy report What is protected Each row.*How strongly Strong protection.*What is not protected/,
    );
    expect(text).toMatch(/ε \(epsilon\) limits.*δ \(delta\) is.*1 in 100,000/);
    expect(text).not.toMatch(/ledger|unit|accountant|adjacency|release/i);
  });

  it.each([
    ['Strong', gaussian(4), 1e-5],
    ['Moderate', gaussian(2), 1e-5],
    ['Weak', gaussian(0.7), 1e-5],
    ['Very weak', gaussian(0.15), 1e-5],
    ['Very weak', gaussian(50), 0.01],
    // ε is 3, but a guess can be right 89% of the time.
    ['Weak', { kind: 'laplace', noiseMultiplier: 1 / 3 }, 1e-5],
  ])('grades as %s the event %j at δ = %d', (grade, event, delta) => {
    expect(opening(reportOf([entry(event)], { delta }))).toContain(`strongly ${grade} protection`);
  });

  it('promises to hide membership only if the count is not public', () => {
    const membership = /was in the training data or not|in the data at all/;
    expect(read(plain())).toMatch(membership);
    const counted = read(plain({ countIsPublic: true }));
    expect(counted).not.toMatch(membership);
    expect(counted).toMatch(/one row or a blank.*not protected That a row is in the data/);
    const replaced = read(reportOf([entry(gaussian(9), { adjacency: 'replace-one' })]));
    expect(replaced).not.toMatch(membership);
    expect(replaced).toContain('one row or other values');
  });

  it('puts a seed first, and gives no grade', async () => {
    const text = opening(await train({ epsilon: 1, batchSize: 4, seed: 1 }));
    expect(text).toMatch(/^Privacy report Warning: do not rely on this guarantee A fixed seed/);
    expect(text).not.toContain('Strong');
  });

  it('says that a run which ended early may have a larger ε', () => {
    expect(opening(plain({ status: 'stopped' }))).toContain('a larger ε applies');
    expect(opening(plain())).not.toContain('a larger ε applies');
  });

  it('gives no attack figures for a run with no noise, but the ε of its private releases', () => {
    const text = read(reportOf([entry(gaussian(5), { name: 'First' }), entry(gaussian(0))]));
    expect(text).toMatch(/^Privacy report Not private.*First 0\.72\d+ .*This model no limit/);
    expect(text).not.toMatch(/%|What is protected/);
  });
});

describe('the unit', () => {
  it('is a person with all their rows', async () => {
    const plugins = [perUser({ users: [1, 1, 2, 2, 3, 3, 4, 4], batchSize: 2 })];
    const text = opening(await train({ epsilon: 1, plugins }));
    expect(text).toMatch(/Each person.*all their rows.*That a person is in the data/);
    expect(text).not.toMatch(/several rows|one row/);
  });

  it.each([
    ['event', /protected The value at any one time step.*A series as a whole/],
    [{ adjacentSteps: 3 }, /any 3 consecutive time steps.*more than 3 consecutive time steps/],
    [{ anySteps: 2 }, /protected The values at any 2 time steps/],
    ['series', /protected All the values of any one series.*one whole series or other values/],
  ])('is %j for a forecaster', async (unit, words) => {
    const values = Array.from({ length: 40 }, (_, i) => i % 4);
    const panel = createPanel(['a', 'b'].map((id) => ({ id, values })));
    const options = { horizon: 1, season: 1, unit, epsilon: 1, delta: 1e-5, steps: 1 };
    const text = opening((await fitForecaster(panel, options)).report);
    expect(text).toMatch(words);
    expect(text).toMatch(/Which series exist.*Forecasts/);
    expect(text).not.toMatch(/\b(rows?|unit)\b/);
  });

  it('keeps a limit on the size of a change', () => {
    const unit = 'the value at any one time step of one series, changing each by at most 2.5,';
    expect(opening(plain({ unit }))).toContain('Only a change of up to 2.5');
  });

  it('is quoted if it is a third party’s', () => {
    const text = opening(plain({ unit: 'any one household, with its cars,' }));
    expect(text).toContain('here means “any one household, with its cars”');
    expect(text).not.toMatch(/\brows?\b/);
  });
});

describe('the record', () => {
  it('ties the report to one model', () => {
    expect(read(plain())).toContain(
      `Predicts relapse Data set clinic.csv Model file weights.bin Fingerprint (SHA-256) ${HASH} ` +
        'Training Completed Report date (UTC) 2031-05-06 Software version @privgrad/core 7.8.9',
    );
    const model = { file: 'forecaster.json', sha256: HASH };
    expect(read(plain({ model }))).toContain('sha256sum forecaster.json');
  });

  it('lists each release by name, with its own ε, and marks this model', () => {
    const entries = [
      entry({ kind: 'laplace', noiseMultiplier: 4 }, { name: 'A count' }),
      entry(gaussian(5), { name: 'Ours' }),
      entry({ kind: 'custom', name: 'theirs', parameters: 1 }, { label: 'a survey' }),
    ];
    const cap = { epsilon: 3, delta: 1e-6 };
    expect(read(reportOf(entries, { ownEntry: 1, epsilon: 2, cap }))).toMatch(
      /1 A count 0\.25 2 Ours This model 0\.725\d 3 a survey not known All together 2 .*cap of ε = 3, δ = 1e-6/,
    );
  });

  it('shows a search as this model, and no figure for a trial', async () => {
    const { report, value } = await privateSearch({
      ...{ ledger: createLedger(), epsilon: 1, delta: 1e-5, candidates: [1], meanTrials: 1.1 },
      trial: async (_, budget) => ({ score: 0, value: await train({ ...budget, batchSize: 4 }) }),
    });
    expect(read(report)).toMatch(/1 Searching[^.]* This model 1 .*accounted as a whole/);
    expect(read(value)).toMatch(/^Privacy report No guarantee/);
    expect(read(value)).not.toMatch(/ε|δ|%|protected/);
    expect(privacyReportHtml(parsed(value))).toBe(privacyReportHtml(value));
  });

  it('is the same on any day, and from privacy.json', async () => {
    const report = await train({ epsilon: 1, batchSize: 4 });
    const page = privacyReportHtml(report);
    vi.setSystemTime('2040-01-01');
    expect(privacyReportHtml(parsed(report))).toBe(page);
  });

  it('makes no markup of any text in a report', () => {
    const tagsWith = (text) => {
      const report = reportOf([entry(gaussian(5), { name: text })], {
        ...{ unit: text, date: text, software: text, caveats: [text] },
        ...{ subject: { target: text, dataset: text }, model: { file: text, sha256: text } },
        statement: `${text}\n\nLimits:\n- ${text}`,
      });
      return privacyReportHtml(report, { title: text }).match(/<[^\s>]*|"/g);
    };
    const pieces = fc.constantFrom('<b>', '</style>', '"', "'", '&lt;', '<!--', '$&', ' x');
    fc.assert(
      fc.property(fc.string({ unit: pieces, minLength: 1 }), (text) => {
        expect(tagsWith(text)).toEqual(tagsWith('x'));
      }),
      { seed: 1, numRuns: 20 },
    );
  });
});

describe('a report stored without the later fields', () => {
  it('says what is not recorded, and does not promise to hide membership', () => {
    const text = read(STORED);
    expect(text.match(/not recorded/g)).toHaveLength(6);
    expect(text).toMatch(/Each row.*one row or a blank.*That a row is in the data/);
    expect(text).toContain('read “adding or removing” as “blanking out”');
    expect(text).not.toContain('sha256sum');
  });

  it('names its releases, and says what their total assumes', () => {
    const earlier = [entry(gaussian(9), { label: 'table schema' }), entry(sampled(9, 0.1, 7))];
    expect(read({ ...STORED, epsilon: 2, entries: [...earlier, ...STORED.entries] })).toMatch(
      /1 Estimate of the columns.* 2 Training a model \(charged as 7 steps\) [\d.]+ 3 Training a model \(charged as 4 steps\) This model.*decided before any/,
    );
  });

  it.each([
    [{ caveats: ['A fixed seed was used.'] }],
    [{ label: 'privatePca (seeded: whoever knows the seed can remove its noise)' }],
  ])('warns of the seed in %j', (seeded) => {
    const entries = [entry(gaussian(50), seeded), ...STORED.entries];
    expect(read({ ...STORED, entries })).toMatch(/^Privacy report Warning[^.]*fixed seed/);
  });
});
