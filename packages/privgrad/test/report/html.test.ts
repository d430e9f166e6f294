import { readFileSync } from 'node:fs';
import { epsilonFor, pldAccountant } from '@privgrad/accounting';
import { expect, it } from 'vitest';
import { epsilonOverDelta, epsilonOverSteps } from '../../src/report/curves';
import { privacyReportHtml } from '../../src/report/html';

const segment = (noiseMultiplier, steps) => ({ noiseMultiplier, samplingRate: 0.05, steps });
const eventOf = ({ noiseMultiplier, samplingRate, steps }) => ({
  kind: 'repeated',
  count: steps,
  event: { kind: 'poisson', samplingRate, event: { kind: 'gaussian', noiseMultiplier } },
});
const entry = (label, event) => ({ label, mechanism: { adjacency: 'add-remove', event } });
const [EARLIER, FIRST, SECOND] = [segment(3, 10), segment(2, 30), segment(1, 20)];
const segments = [EARLIER, FIRST, SECOND];
const REPORT = {
  epsilon: epsilonFor({ segments, delta: 1e-5 }),
  delta: 1e-5,
  steps: 50,
  statement: 'Headline.\n\nLimits:\n- One.',
  entries: [
    entry('training', eventOf(EARLIER)),
    entry('training', { kind: 'composed', events: [FIRST, SECOND].map(eventOf) }),
  ],
};

it('plots the ε of each beginning of the run, after what came earlier', () => {
  const points = epsilonOverSteps(REPORT, pldAccountant());
  expect(points.length).toBeGreaterThan(20);
  for (const [step, epsilon] of points.filter((_, i) => i % 4 === 0)) {
    const taken = [EARLIER, segment(2, Math.min(step, 30)), segment(1, Math.max(0, step - 30))];
    expect(epsilon).toBeCloseTo(epsilonFor({ segments: taken, delta: 1e-5 }), 3);
  }
});

it('plots ε against δ', () => {
  const [power, epsilon] = epsilonOverDelta(REPORT, pldAccountant())[5];
  expect(epsilon).toBeCloseTo(epsilonFor({ segments, delta: 10 ** power }), 3);
});

it('rounds its bounds up, and draws no steps for a run accounted as a whole', () => {
  const entries = [entry('training', { kind: 'gaussian', noiseMultiplier: 4 })];
  const page = privacyReportHtml({ ...REPORT, entries, epsilon: 1.00001 });
  // Φ(1/8) is 54.974%.
  for (const part of ['ε = 1.001,', '55%', 'as a whole']) expect(page).toContain(part);
  expect(page).not.toContain('ε over the steps');
  expect(page.match(/<svg/g)).toHaveLength(2);
});

it.each([{ kind: 'custom', name: 'theirs', parameters: 1 }, { kind: 'of a later version' }])(
  'takes the risk from ε and δ alone for the unknown event %j',
  (event) => {
    const page = privacyReportHtml({
      ...REPORT,
      entries: [entry('training', event)],
      epsilon: 1.00001,
    });
    // e/(1 + e) is 73.106%, and e × 1% + δ is 2.7193%.
    for (const part of ['73.2%', '2.72%', 'ε and δ alone']) expect(page).toContain(part);
  },
);

it('keeps text as text, and needs no other file', () => {
  const text = '</title><script src="x">&';
  const entries = [entry(text, { kind: 'custom', name: text, parameters: 1 })];
  const page = privacyReportHtml(
    { ...REPORT, entries, statement: `${text}\n- ${text}` },
    { title: text },
  );
  expect(page).toContain('cannot be drawn');
  expect(page).not.toMatch(/<script|src="|href=/);
});

it('reads privacy.json, and says when there is no privacy', () => {
  expect(privacyReportHtml({ ...REPORT, epsilon: 'Infinity' })).toContain('Not private');
  expect(() => privacyReportHtml({ ...REPORT, epsilon: null })).toThrow();
});

it('opens a stored report of version 1, whose entries still give its ε, and refuses a later one', () => {
  const stored = JSON.parse(
    readFileSync(new URL('fixtures/report-v1.json', import.meta.url), 'utf8'),
  );
  expect(privacyReportHtml(stored)).toContain('ε = 1, δ = 1e-5');
  expect(epsilonOverSteps(stored, pldAccountant()).at(-1)).toEqual([
    4,
    expect.closeTo(stored.epsilon, 3),
  ]);
  expect(() => privacyReportHtml({ ...stored, version: 2 })).toThrow(/version 2.*Upgrade/);
});
