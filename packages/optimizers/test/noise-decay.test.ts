import { describe, expect, test } from 'vitest';
import { noiseDecay, noiseOnPlateau, noiseSchedule } from '../src';
import { DELTA, clip, expectClose, linear, oneByOne, plan, poisson, trainerOf } from './helpers';

const RHO = 0.78125;

function rhoOf(event) {
  if (event.kind === 'gaussian') return 1 / (2 * event.noiseMultiplier ** 2);
  if (event.kind === 'repeated') return event.count * rhoOf(event.event);
  return event.events.reduce((sum, part) => sum + rhoOf(part), 0);
}

/** The paper's budget is in zCDP, so this accountant gives ρ in place of ε. */
const zcdp = { name: 'zCDP', refusal: () => undefined, epsilon: ({ event }) => rhoOf(event) };

async function underBudget(plugins, noiseMultiplier = 10) {
  const { steps, epsilon } = await plan([oneByOne(2), clip(), ...plugins], {
    epochs: 120,
    noiseMultiplier,
    accountant: zcdp,
    budget: { epsilon: RHO, delta: DELTA },
  });
  return [steps / 2, Number(epsilon.toFixed(6))];
}

describe('noiseDecay', () => {
  test.each([
    ['time', 38, 0.761188],
    ['step', 31, 0.681859],
    ['exponential', 71, 0.776463],
    ['polynomial', 44, 0.770171],
  ])('%s lasts the %d epochs of the paper’s Table I', async (kind, epochs, rho) => {
    expect(await underBudget([noiseDecay({ kind })])).toEqual([epochs, rho]);
  });

  test('uniform noise lands on the budget exactly', async () => {
    expect(await underBudget([], 8)).toEqual([100, RHO]);
  });

  test.each([
    ['time', [0.076, 0.0441, 0.0281, 0.019, 0.0132, 0.0093, 0.0067, 0.0048]],
    ['step', [0.5459, 0.7008, 0.7922, 0.851, 0.891, 0.919, 0.94, 0.956]],
    ['exponential', [0.0442, 0.0282, 0.0193, 0.0138, 0.0101, 0.0075, 0.0056, 0.0041]],
    ['polynomial', [6.2077, 3.5277, 2.1948, 1.4317, 0.9549, 0.6382, 0.4167, 0.1626]],
  ])('the rates of Table II give their epochs: %s', async (kind, rates) => {
    const epochs = [];
    for (const rate of rates) epochs.push((await underBudget([noiseDecay({ kind, rate })]))[0]);
    expect(epochs).toEqual([30, 40, 50, 60, 70, 80, 90, 100]);
  });

  test("the paper's validation trace stops after 64 epochs", async () => {
    const factors = (step) => 0.7 ** [29, 49, 59].filter((epoch) => step >= 2 * epoch).length;
    expect(await underBudget([noiseSchedule({ factors })])).toEqual([64, 0.769825]);
  });

  test('with reshuffled batches, ε does not depend on their size', async () => {
    const epsilonAt = async (perEpoch) => {
      const plugins = [oneByOne(perEpoch), clip(), noiseDecay({ kind: 'time' })];
      return (await plan(plugins, { epochs: 38, noiseMultiplier: 10 })).epsilon;
    };
    expect(await epsilonAt(50)).toBe(await epsilonAt(2));
  });

  test('an epoch that the budget cannot pay for leaves the weights alone', async () => {
    const model = linear(1);
    const run = await trainerOf({
      model,
      plugins: [oneByOne(2), clip(), noiseDecay({ kind: 'step', rate: 0.1, period: 1 })],
      epochs: 3,
      noiseMultiplier: 10,
      budget: { epsilon: 1, delta: DELTA },
    }).start([[1], [2]]);
    await run.step();
    await run.step();
    const before = model.variables[0].arraySync();
    expect(await run.step()).toBeUndefined();
    expect([run.status, model.variables[0].arraySync()]).toEqual(['budget', before]);
  });
});

describe('noiseOnPlateau', () => {
  async function multipliers(options, settings) {
    const seen = [];
    const beforeStep = (step) => seen.push(step.noiseMultiplier);
    const spy = { name: 'spy', setup: () => ({ postprocess: { beforeStep } }) };
    const plugins = [poisson(1), clip(), noiseOnPlateau(options), spy];
    const report = await trainerOf({ model: linear(1), plugins, ...settings }).fit([[1]]);
    return { seen, report };
  }
  const paper = { epochs: 35, noiseMultiplier: 10, budget: { epsilon: 8, delta: DELTA } };

  test('constant scores cut the noise after epochs 20 and 30, but not 10', async () => {
    const { seen } = await multipliers({ scoreOnPublicData: async () => 0.9 }, paper);
    expectClose(seen, [new Array(20).fill(10), new Array(10).fill(7), new Array(5).fill(4.9)]);
  });

  test('it compares means over the window', async () => {
    const scores = [0, 0.2, 0.4, 0, 0.5, 0.3, 0.9, 0.3, 0.5, 0];
    const options = { scoreOnPublicData: (epoch) => scores[epoch], period: 3, window: 2 };
    const { seen } = await multipliers(options, { ...paper, epochs: 10 });
    expectClose(seen, [new Array(9).fill(10), 7]);
  });

  test('the charge is the whole budget whatever the scores, and cuts end the run early', async () => {
    const settings = { epochs: 20, budget: { epsilon: 2, delta: DELTA } };
    const rising = await multipliers({ scoreOnPublicData: (t) => t + 1, period: 2 }, settings);
    const stuck = await multipliers({ scoreOnPublicData: () => 0, period: 2 }, settings);
    expect([rising.report.status, stuck.report.status]).toEqual(['completed', 'budget']);
    expect(stuck.report.epsilon).toBe(rising.report.epsilon);
    expect(stuck.report.epsilon).toBeCloseTo(2, 2);
    const rho = ({ seen }) => seen.reduce((sum, sigma) => sum + 1 / (2 * sigma ** 2), 0);
    expect(rho(stuck)).toBeLessThanOrEqual(rho(rising) * 1.001);
  });
});
