import { pldAccountant } from '@privgrad/accounting';
import { normalCdf, normalQuantile } from '@privgrad/accounting/numerics';
import { createLedger } from '@privgrad/core';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { curveReading } from '../../src/report/bounds';
import { epsilonOverDelta, epsilonOverSteps, stairsOver } from '../../src/report/curves';
import { privacyReportHtml } from '../../src/report/html';
import { riskOf } from '../../src/report/risk';
import { entry, gaussian, reportOf, sampled, textOf } from './reports';

/** The page's figures: right guesses, and detections at false-alarm rates of 1% and 0.1%. */
function figuresOf(report) {
  const text = textOf(privacyReportHtml(report));
  return [/odds 50% (\S+)%/, /in 100 1% (\S+)%/, /in 1,000 0.1% (\S+)%/].map(
    (pattern) => pattern.exec(text)[1] / 100,
  );
}

function expectJustAbove(bounds, truths, slack) {
  truths.forEach((truth, i) => {
    expect(bounds[i]).toBeGreaterThanOrEqual(truth);
    expect(bounds[i]).toBeLessThanOrEqual(truth * (1 + slack));
  });
}

it('gives the closed-form risk of a Gaussian mechanism', () => {
  const adjacencies = fc.constantFrom('add-remove', 'zero-out', 'replace-one');
  fc.assert(
    fc.property(fc.integer({ min: 5, max: 200 }), adjacencies, (tenths, adjacency) => {
      const mu = (adjacency === 'replace-one' ? 20 : 10) / tenths;
      const detection = (rate) => normalCdf(normalQuantile(rate) + mu);
      expectJustAbove(
        figuresOf(reportOf([entry(gaussian(tenths / 10), { adjacency })])),
        [normalCdf(mu / 2), detection(0.01), detection(0.001)],
        0.025,
      );
    }),
    { seed: 3, numRuns: 25 },
  );
});

/** The scores of a real attack on 2^doublings steps: it adds up rounded log-likelihood ratios. */
function attackOn(sigma, rate, doublings) {
  const [grid, dx] = [0.01, 0.001];
  let [present, absent] = [[], []];
  for (let x = -7 * sigma; x < 1 + 7 * sigma; x += dx) {
    const mass = (mean) => normalCdf((x + dx - mean) / sigma) - normalCdf((x - mean) / sigma);
    const bin = Math.round(Math.log(1 + (rate / (1 - rate)) * (mass(1) / mass(0))) / grid);
    present[bin] = (present[bin] ?? 0) + (1 - rate) * mass(0) + rate * mass(1);
    absent[bin] = (absent[bin] ?? 0) + mass(0);
  }
  const doubled = (law) => {
    const sum = new Float64Array(2 * law.length);
    law.forEach((a, i) => law.forEach((b, j) => (sum[i + j] += a * b)));
    return sum;
  };
  for (let i = 0; i < doublings; i++) [present, absent] = [doubled(present), doubled(absent)];
  const detection = (falseAlarms) => {
    let found = 0;
    for (let bin = present.length - 1; ; falseAlarms -= absent[bin], found += present[bin--]) {
      if (absent[bin] > falseAlarms) return found + (present[bin] * falseAlarms) / absent[bin];
    }
  };
  const accuracy = present.reduce((sum, p, bin) => sum + Math.max(p, absent[bin]) / 2, 0);
  return [accuracy, detection(0.01), detection(0.001)];
}

it('lies just above the likelihood-ratio attack on a sampled run', () => {
  expectJustAbove(
    figuresOf(reportOf([entry(sampled(1.5, 0.2, 16))])),
    attackOn(1.5, 0.2, 4),
    0.025,
  );
});

it('is never looser than the stated pair, which a tighter accountant may have given', () => {
  const report = reportOf([entry(gaussian(0.5))], { epsilon: 1.00001 });
  // e/(1 + e) is 73.106%, and e × 1% + δ is 2.7193%.
  expect(figuresOf(report)).toEqual([73.2, 2.72, 0.273].map((figure) => figure / 100));
});

const PLANS = [
  entry(sampled(3, 0.1, 50)),
  entry(sampled(0.9, 0.03, 10), { plan: 1 }),
  entry(sampled(1, 0.03, 12), { plan: 2 }),
];

it('takes the risk of later plans from the privacy filter, and not from their composition', () => {
  const ledger = createLedger();
  const pairs = Array.from({ length: 24 }, (_, i) => 0.5 * 0.75 ** i).map((delta) => [
    Math.exp(ledger.epsilon(delta, PLANS)),
    delta,
  ]);
  const best = (bound) => Math.min(...pairs.map(bound));
  const filtered = [
    best(([odds, delta]) => (odds + delta) / (1 + odds)),
    ...[0.01, 0.001].map((rate) => best(([odds, delta]) => odds * rate + delta)),
  ];
  const figures = figuresOf(reportOf(PLANS));
  figures.forEach((figure, i) => expect(Math.abs(figure / filtered[i] - 1)).toBeLessThan(0.04));
  const composed = figuresOf(reportOf(PLANS.map((each) => ({ ...each, plan: 0 }))));
  expect(composed[1]).toBeLessThan(0.85 * figures[1]);
});

it('draws the curves of later plans through the privacy filter', () => {
  const [report, ledger] = [reportOf(PLANS), createLedger()];
  const accountant = curveReading(pldAccountant(), report.delta);
  for (const [power, epsilon] of epsilonOverDelta(report, accountant)) {
    expect(epsilon).toBeCloseTo(ledger.epsilon(10 ** power, PLANS), 1);
  }
  const [step, epsilon] = epsilonOverSteps(report, accountant)[4];
  const taken = PLANS.with(2, entry(sampled(1, 0.03, step), { plan: 2 }));
  expect(epsilon).toBeCloseTo(ledger.epsilon(report.delta, taken), 3);
});

it('composes a run once for its whole trade-off curve', () => {
  const base = pldAccountant();
  let compositions = 0;
  const counted = Object.fromEntries(
    ['epsilon', 'delta', 'curve'].map((name) => [
      name,
      (...given) => (compositions++, base[name](...given)),
    ]),
  );
  riskOf(reportOf([entry(sampled(2, 0.05, 100))]), curveReading({ ...base, ...counted }, 1e-5));
  expect(compositions).toBe(1);
});

it('joins bounds by stairs that stay above a rising or a falling curve', () => {
  const flat = (ys) => stairsOver(ys.map((y, x) => [x, y])).join(' ');
  expect(flat([0, 2, 3])).toBe('0,0 0,2 1,2 1,3 2,3');
  expect(flat([3, 1, 0])).toBe('0,3 1,3 1,1 2,1 2,0');
});
