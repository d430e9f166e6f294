import { createRandom } from '@privgrad/core';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { auditExperiment } from '../src';
import { chanceOf, refutedEpsilon } from '../src/bound';
import { MECHANISMS, simulate } from './mechanisms';

describe('the bound', () => {
  it('equals its formula, summed over every outcome', () => {
    const counts = fc.integer({ min: 1, max: 10 }).chain((guesses) =>
      fc.record({
        guesses: fc.constant(guesses),
        correct: fc.nat(guesses),
        canaries: fc.integer({ min: guesses, max: 50 }),
      }),
    );
    fc.assert(
      fc.property(counts, fc.nat(40), fc.constantFrom(0, 1e-4, 1e-2), (t, tenths, delta) => {
        const right = 1 / (1 + Math.exp(-tenths / 10));
        const mass = Array(t.guesses + 1).fill(0);
        for (let outcome = 0; outcome < 2 ** t.guesses; outcome++) {
          const wins = outcome.toString(2).replaceAll('0', '').length;
          mass[wins] += right ** wins * (1 - right) ** (t.guesses - wins);
        }
        const within = (from, to) => mass.slice(from, to).reduce((a, b) => a + b, 0);
        const slopes = Array.from(
          { length: t.correct },
          (_, from) => within(from, t.correct) / (t.correct - from),
        );
        const expected = within(t.correct) + 2 * t.canaries * delta * Math.max(0, ...slopes);
        expect(chanceOf(t, tenths / 10, delta)).toBeCloseTo(Math.min(1, expected), 10);
      }),
    );
  });

  it('has the closed form when every guess is right', () => {
    for (const guesses of [10, 1000, 100_000]) {
      const right = 0.05 ** (1 / guesses);
      const counts = { canaries: guesses, guesses, correct: guesses };
      expect(refutedEpsilon(counts, 0, 0.05)).toBeCloseTo(Math.log(right / (1 - right)), 5);
    }
  });

  it('refutes nothing from guesses at chance', () => {
    expect(refutedEpsilon({ canaries: 100, guesses: 100, correct: 50 }, 0, 0.05)).toBe(0);
  });
});

describe('auditExperiment', () => {
  it.each(Object.keys(MECHANISMS))('keeps its confidence on %s', async (name) => {
    const { wrong } = await simulate(name, { trials: 300, canaries: 200, confidence: 0.8 });
    expect(wrong).toBeLessThanOrEqual(0.2);
  });

  it('comes near the ε of randomized response', async () => {
    const { median } = await simulate('randomized response', {
      trials: 5,
      canaries: 10_000,
      confidence: 0.95,
    });
    expect(median).toBeGreaterThan(0.85);
  });

  it('shows the most that it can when the coins are given away, and nothing from ties', async () => {
    const game = { canaries: 1000, delta: 1e-5, seed: 1, run: (included) => included };
    const open = await auditExperiment({
      ...game,
      score: (coins) => coins.map((c) => (c ? Infinity : 0)),
    });
    expect(open).toMatchObject({
      kind: 'lower-bound',
      epsilonLowerBound: open.largestPossible,
      correct: open.guesses,
    });
    expect(open).not.toHaveProperty('epsilon');
    const blind = await auditExperiment({ ...game, score: (coins) => coins.map(() => 0) });
    expect(blind.epsilonLowerBound).toBe(0);
  });

  it('tosses coins that a run with the same seed cannot know', async () => {
    const random = createRandom(5);
    const score = (coins) => coins.map(() => random.integer(2));
    const result = await auditExperiment({
      canaries: 500,
      delta: 0,
      seed: 5,
      run: (coins) => coins,
      score,
    });
    expect(result.epsilonLowerBound).toBeLessThan(0.2);
  });

  it('refuses bad options and scores', async () => {
    const good = { canaries: 20, delta: 0, run: () => 0, score: () => Array(20).fill(0) };
    for (const [bad, message] of [
      [{ canaries: 5 }, /canaries must be/],
      [{ confidence: 95 }, /confidence must be/],
      [{ delta: undefined }, /delta must be/],
      [{ run: undefined }, /needs the functions/],
      [{ score: () => [1] }, /one score for each/],
      [{ score: () => Array(20).fill(NaN) }, /no NaN/],
    ]) {
      await expect(auditExperiment({ ...good, ...bad })).rejects.toThrow(message);
    }
  });
});
