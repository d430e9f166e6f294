import { cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  calibrateNoise,
  composeMechanisms,
  noiseMultiplierFor,
  pldAccountant,
} from '@privgrad/accounting';
import { afterAll, describe, expect, it } from 'vitest';
import { BudgetError, calibratePlan, createLedger, spareDelta } from '../src';
import { openLedger } from '../src/node';
import { linearTrainer, plugin, scripted, standInClip } from './helpers';
import { chooserEpsilon } from './loss-distribution';

const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));
const X = [[1, 2]];

function mechanismOf({ noise = 'gaussian', sigma, rate = 1, steps = 1 }) {
  const event = {
    kind: 'poisson',
    samplingRate: rate,
    event: { kind: noise, noiseMultiplier: sigma },
  };
  return { adjacency: 'add-remove', event: { kind: 'repeated', count: steps, event } };
}
const entry = (run, label = 'a release') => ({ label, mechanism: mechanismOf(run) });

function trainerOn(ledger, { rate = 0.1, steps = 4, sigma, plugins = [] }, budget = {}) {
  return linearTrainer(2, {
    ledger,
    steps,
    noiseMultiplier: sigma,
    budget: { delta: ledger.budget?.delta ?? 1e-5, ...budget },
    plugins: [scripted([[0]], { law: { kind: 'poisson', rate } }), standInClip, ...plugins],
  }).trainer;
}

/** The run with the noise that the ledger asks of it, which is checked by reserving it. */
async function filling(ledger, run, budget) {
  if (run.noise) {
    const sigma = calibratePlan(ledger, budget, (s) => mechanismOf({ ...run, sigma: s }));
    ledger.reserve(entry({ ...run, sigma }), { budget }).close();
    return { ...run, sigma };
  }
  const started = await trainerOn(ledger, run, budget).start(X);
  started.end();
  return { ...run, sigma: started.noiseMultiplier };
}

describe('an analyst who picks the second run by the result of the first', () => {
  const RUNS = [
    { rate: 0.1, steps: 200 },
    { rate: 0.002, steps: 500 },
    { rate: 0.01, steps: 100 },
  ];
  const OTHERS = [
    { rate: 1, steps: 3 },
    { noise: 'laplace', steps: 1 },
  ];

  it('passes a cap that only composes loss distributions', () => {
    const [first, budget] = [
      { ...RUNS[0], sigma: 8 },
      { epsilon: 1, delta: 1e-6 },
    ];
    const choices = RUNS.map((run) => {
      const mechanism = (sigma) => composeMechanisms([first, { ...run, sigma }].map(mechanismOf));
      return { ...run, sigma: calibrateNoise({ ...budget, mechanism }) };
    });
    expect(chooserEpsilon(first, choices.slice(0, 1), 1e-6, 2e-4)).toBeCloseTo(1, 2);
    expect(chooserEpsilon(first, choices, 1e-6, 2e-4)).toBeCloseTo(1.044, 2);
  });

  it.each([
    [1, 1e-6, { rate: 0.1, steps: 200, sigma: 8 }, 'cap'],
    [3, 1e-5, { rate: 0.01, steps: 1000, sigma: 1 }, 'cap'],
    [8, 1e-7, { rate: 1, steps: 10, sigma: 3 }, 'cap'],
    [0.5, 1e-5, { rate: 0.05, steps: 50, sigma: 12 }, 'epsilon option'],
  ])('stays within ε = %s at δ = %s after %o, as a %s', async (epsilon, delta, first, kind) => {
    const budget = { epsilon, delta };
    const ledger = createLedger(kind === 'cap' ? { budget } : {});
    ledger.spend(entry(first, 'training'));
    const choices = [];
    const limit = kind === 'cap' ? { delta } : budget;
    for (const run of [...RUNS, ...OTHERS])
      choices.push(await filling(ledger, run, run.noise ? budget : limit));
    const worst = chooserEpsilon(first, choices, delta, 2e-4 * epsilon);
    expect(worst).toBeLessThanOrEqual(epsilon);
    expect(worst).toBeGreaterThan(0.97 * epsilon);
  });
});

describe('the filter', () => {
  const budget = { epsilon: 2, delta: 1e-5 };

  it('costs a single run nothing', async () => {
    const run = { rate: 0.01, steps: 50 };
    const { sigma } = await filling(createLedger({ budget }), run, budget);
    expect(sigma).toBe(noiseMultiplierFor({ ...budget, samplingRate: 0.01, steps: 50 }));
  });

  it('asks under 2% more noise of an ordinary second run', async () => {
    const [ledger, run] = [createLedger({ budget }), { rate: 0.1, steps: 200 }];
    ledger.spend(entry({ ...run, sigma: 5 }));
    const mechanism = (sigma) =>
      composeMechanisms([5, sigma].map((s) => mechanismOf({ ...run, sigma: s })));
    const price =
      (await filling(ledger, run, budget)).sigma / calibrateNoise({ ...budget, mechanism });
    expect(price).toBeGreaterThan(1);
    expect(price).toBeLessThan(1.02);
  });

  it('adds a Laplace release at about its own ε, which Gaussian DP could not', () => {
    const ledger = createLedger({ budget });
    ledger.spend(entry({ sigma: 8 }));
    ledger.spend(entry({ noise: 'laplace', sigma: 1 / 1.3 }));
    expect(ledger.epsilon(1e-5)).toBeLessThan(1.9);
  });

  it('holds noise that adapts, after another release, to what is left', async () => {
    const ledger = createLedger({ budget });
    ledger.spend(entry({ sigma: 8 }));
    const plugins = [plugin('schedule', { noiseSchedule: { adaptive: true, factor: () => 1 } })];
    const report = await trainerOn(ledger, { plugins }).fit(X);
    expect(report.steps).toBe(4);
    expect(report.epsilon).toBeLessThanOrEqual(2);
    expect(report.epsilon).toBeGreaterThan(1.99);
  });

  it('gives a run its share of what is left', async () => {
    const ledger = createLedger({ budget });
    const totals = [];
    for (const share of [0.5, 0.5, 1])
      totals.push((await trainerOn(ledger, { rate: 0.5 }, { share }).fit(X)).epsilon);
    [1, 1.5, 2].forEach((wanted, i) => expect(totals[i]).toBeCloseTo(wanted, 1.5));
    await expect(trainerOn(ledger, {}, { share: 0.5 }).fit(X)).rejects.toThrow(/cap of ε = 2/);
    await expect(trainerOn(createLedger(), { sigma: 1 }, { share: 0.5 }).fit(X)).rejects.toThrow(
      /share/,
    );
  });

  it('does not let two runs take a share of the same remainder', async () => {
    const ledger = createLedger({ budget });
    const verify = () => ledger.spend(entry({ sigma: 10 }));
    const overtaken = trainerOn(ledger, { plugins: [plugin('slow', { verify })] }, { share: 0.5 });
    await expect(overtaken.fit(X)).rejects.toThrow(/worked out its share/);
    expect(ledger.commitments()).toHaveLength(1);
  });

  it('leaves a later plan only a part of δ to fail with', () => {
    const ledger = createLedger({ budget });
    expect(spareDelta(ledger, 1e-4)).toBe(1e-5);
    ledger.spend(entry({ sigma: 8 }));
    expect(spareDelta(ledger, 1e-5)).toBeLessThan(1e-7);
  });
});

describe('a run that is aborted', () => {
  const budget = { epsilon: 2, delta: 1e-5 };
  function abortedAfterOneStep(ledger) {
    const controller = new AbortController();
    const callbacks = { onBatchEnd: () => controller.abort() };
    return trainerOn(ledger, {}, budget).fit(X, undefined, {
      callbacks,
      signal: controller.signal,
    });
  }

  it('under a cap keeps its whole plan if it was watched, since what it showed may be why', async () => {
    const report = await abortedAfterOneStep(createLedger({ budget }));
    expect([report.status, report.steps]).toEqual(['aborted', 1]);
    expect(report.epsilon).toBeCloseTo(2, 2);
    expect(report.statement).not.toMatch(/short of its plan/);
  });

  it('under a cap keeps its whole plan if a callback throws to stop it', async () => {
    const ledger = createLedger({ budget });
    const callbacks = { onBatchEnd: () => Promise.reject(new Error('diverged')) };
    await expect(trainerOn(ledger, {}).fit(X, undefined, { callbacks })).rejects.toThrow(
      'diverged',
    );
    expect(ledger.epsilon(1e-5)).toBeCloseTo(2, 2);
  });

  it('under a cap gives back the rest after a slip in a callback', async () => {
    const ledger = createLedger({ budget });
    const callbacks = { onBatchEnd: () => JSON.parse('{') };
    await expect(trainerOn(ledger, {}).fit(X, undefined, { callbacks })).rejects.toThrow(
      SyntaxError,
    );
    expect(ledger.epsilon(1e-5)).toBeLessThan(1.8);
  });

  it('with no cap gives back the rest, and later statements say what that assumes', async () => {
    const ledger = createLedger();
    expect((await abortedAfterOneStep(ledger)).epsilon).toBeLessThan(1.8);
    const { statement } = await trainerOn(ledger, {}, budget).fit(X);
    expect(statement).toMatch(/ended early .* no result decided its end/);
  });
});

describe('a statement says what its total assumes', () => {
  const statementAfter = async (ledger, count, budget) => {
    for (let i = 0; i < count; i++) ledger.spend(entry({ sigma: 20 }, 'training'));
    return (await trainerOn(ledger, { sigma: 5 }, budget).fit(X)).statement;
  };

  it.each([
    ['one run', 0, {}, undefined, /^(?![^]*total assumes)/],
    ['no limit', 1, {}, undefined, /assumes that the releases .* decided before/],
    [
      'a limit',
      2,
      { epsilon: 2 },
      undefined,
      /the first 2 releases[^]*filter.* Only a ledger with a cap/,
    ],
    [
      'a cap',
      2,
      {},
      { epsilon: 2, delta: 1e-5 },
      /^(?![^]*decided before)[^]*cap, \(ε = 2, δ = 1e-5\), does not/,
    ],
  ])('with %s', async (_, count, limit, budget, words) => {
    expect(await statementAfter(createLedger({ budget }), count, limit)).toMatch(words);
  });
});

describe('a reserved plan', () => {
  const budget = { epsilon: 2, delta: 1e-5 };
  const parts = [
    entry({ sigma: 8 }, 'survey'),
    entry({ sigma: 2, rate: 0.1, steps: 4 }, 'training'),
  ];

  it('is reserved whole or not at all, and as a first plan keeps its exact ε', () => {
    const ledger = createLedger({ budget });
    expect(() => ledger.reservePlan([parts[0], entry({ sigma: 1 })])).toThrow(BudgetError);
    expect(ledger.commitments()).toEqual([]);
    ledger.reservePlan(parts);
    const exact = pldAccountant().epsilon(composeMechanisms(parts.map((p) => p.mechanism)), 1e-5);
    expect(ledger.epsilon(1e-5)).toBe(exact);
  });

  it('pays for its own entries once, and for no other', async () => {
    const ledger = createLedger({ budget });
    const plan = ledger.reservePlan(parts, { note: 'in room 4' });
    plan.ledger.spend(parts[0]);
    expect(() => plan.ledger.spend(parts[0])).toThrow(/drawn already/);
    await expect(trainerOn(plan.ledger, { sigma: 1.9 }).fit(X)).rejects.toThrow(/not part of/);
    const report = await trainerOn(plan.ledger, { sigma: 2 }).fit(X);
    plan.close();
    expect(ledger.records().map(({ label, open, note }) => [label, open, note])).toEqual([
      ['survey', false, 'in room 4'],
      ['training', false, 'in room 4'],
    ]);
    expect(ledger.entries()[1].caveats[0]).toMatch(/fixed seed/);
    expect(report.epsilon).toBe(ledger.epsilon(1e-5));
    expect(JSON.stringify(report)).not.toMatch(/room 4|"at"|total assumes/);
  });

  it.each([
    ['no cap', undefined, 1, 1],
    ['a cap, before any release', budget, 0, 0],
    ['a cap, after a release', budget, 1, 2],
  ])('that is closed early with %s', (_, cap, drawn, kept) => {
    const ledger = createLedger({ budget: cap });
    const plan = ledger.reservePlan(parts, { id: 'job' });
    parts.slice(0, drawn).forEach((part) => plan.ledger.spend(part));
    plan.close();
    expect(ledger.commitments()).toHaveLength(kept);
    expect(ledger.reservePlan(parts, { id: 'job' }).entries).toHaveLength(kept || 2);
  });
});

describe('a plan that is taken up again', () => {
  const training = entry({ sigma: 2, rate: 0.1, steps: 4 }, 'training');

  it('gives a new run an entry that is unused, and none when all are used', async () => {
    const ledger = createLedger({ budget: { epsilon: 2, delta: 1e-5 } });
    const train = () =>
      trainerOn(ledger.reservePlan([training, training], { id: 'pair' }).ledger, { sigma: 2 }).fit(
        X,
      );
    await train();
    await train();
    expect(ledger.records().map(({ open }) => open)).toEqual([false, false]);
    await expect(train()).rejects.toThrow(/drawn already/);
  });

  it('lets only a replay under the same id draw on an entry twice', () => {
    const ledger = createLedger();
    const spend = (id) =>
      ledger.reservePlan([training], { id: 'job' }).ledger.spend(training, { id });
    spend('first');
    spend('first');
    for (const id of ['second', undefined]) expect(() => spend(id)).toThrow(/drawn already/);
    ledger.spend(entry({ sigma: 10 }), { id: 'count' });
    expect(() => ledger.reserve(entry({ sigma: 0.1 }), { id: 'count' })).toThrow(/another release/);
  });

  it('holds a run to the ledger’s unit, though the reservation named none', () => {
    const ledger = createLedger();
    ledger.spend({ ...entry({ sigma: 9 }), unit: 'any one example' });
    const plan = ledger.reservePlan([training]);
    expect(() => plan.ledger.spend({ ...training, unit: 'any one person' })).toThrow(
      /cannot be added/,
    );
  });
});

it.each(['reserve', 'reservePlan'])(
  'under a cap, a first plan from %s stays once a later result could decide against it',
  (method) => {
    const ledger = createLedger({ budget: { epsilon: 2, delta: 1e-5 } });
    const first = entry({ noise: 'laplace', sigma: 1 }, 'first');
    const reservation = ledger[method](method === 'reserve' ? first : [first]);
    ledger.spend(entry({ sigma: 20 }));
    reservation.close();
    expect(ledger.entries().map(({ label }) => label)).toEqual(['first', 'a release']);
  },
);

it('a restored run of the first plan takes the entries before it into that plan', () => {
  const ledger = createLedger({ budget: { epsilon: 2, delta: 1e-5 } });
  const counts = [1, 2].map(() => entry({ noise: 'laplace', sigma: 2 }));
  counts.forEach((count) => ledger.spend(count));
  ledger.reserve(entry({ sigma: 4 }), { restoring: true }).record(() => mechanismOf({ sigma: 4 }));
  expect(ledger.epsilon(1e-5)).toBeLessThan(2);
});

describe('a stored ledger', () => {
  const copyOf = (fixture) => {
    const folder = mkdtempSync(join(root, 'ledger-'));
    cpSync(new URL(`fixtures/${fixture}`, import.meta.url), folder, { recursive: true });
    return folder;
  };

  it('of format 1 opens untouched, with the ε that it had, and filters what comes next', async () => {
    const folder = copyOf('ledger-1-runs');
    const files = readdirSync(folder);
    const ledger = openLedger(folder);
    expect(ledger.epsilon(1e-6)).toBe(1.1354488975612185);
    expect(readdirSync(folder)).toEqual(files);
    const { statement, entries } = await trainerOn(ledger, {}).fit(X);
    expect(entries.map(({ plan }) => plan)).toEqual([undefined, undefined, 1]);
    expect(statement).toMatch(/the first 2 releases/);
  });

  it('of format 2 opens', () => {
    const ledger = openLedger(copyOf('ledger-2'));
    expect(ledger.epsilon(1e-6)).toBeCloseTo(1.417629193103494, 6);
    expect(ledger.records().map(({ plan, open, by }) => [plan, open, by])).toEqual([
      [undefined, false, 'analyst@example'],
      [1, false, 'analyst@example'],
      [1, true, 'analyst@example'],
    ]);
  });

  it('says who spent and when', () => {
    const ledger = openLedger(mkdtempSync(join(root, 'ledger-')));
    const before = Date.now();
    ledger.spend(entry({ sigma: 8 }));
    const [{ by, at }] = ledger.records();
    expect(by).toMatch(/.@./);
    expect(Date.parse(at)).toBeGreaterThanOrEqual(before);
  });
});
