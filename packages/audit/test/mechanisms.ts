// Mechanisms of known ε, each with its best attack. Run as a script, it prints the error rates.
import { pathToFileURL } from 'node:url';
import { createRandom } from '@privgrad/core';
import { auditExperiment } from '../src';

const respond = (coin, random, epsilon) =>
  Number(coin === random.uniform() < 1 / (1 + Math.exp(-epsilon)));

export const MECHANISMS = {
  'no signal': { epsilon: 0, delta: 0, run: (coins, random) => coins.map(() => random.uniform()) },
  'randomized response': {
    epsilon: 1,
    delta: 0,
    run: (coins, random) => coins.map((coin) => respond(coin, random, 1)),
  },
  Laplace: {
    epsilon: 1,
    delta: 0,
    run: (coins, random) =>
      coins.map((coin) => coin + Math.log((1 - random.uniform()) / (1 - random.uniform()))),
  },
  // Each coin is published with chance δ, which an audit that ignored δ would take for a large ε.
  'rare disclosure': {
    epsilon: 0,
    delta: 0.1,
    run: (coins, random) => coins.map((coin) => (random.uniform() < 0.1 ? 2 * coin - 1 : 0)),
  },
  Gaussian: {
    epsilon: 4.37718,
    delta: 1e-5,
    run: (coins, random) => random.normals(coins.length).map((noise, i) => noise + coins[i]),
  },
};

/** The share of audits that exceed the true ε, and the median bound. */
export async function simulate(name, { trials, canaries, confidence }) {
  const { epsilon, delta, run } = MECHANISMS[name];
  const random = createRandom(name);
  const bounds = [];
  for (let seed = 0; seed < trials; seed++) {
    const game = {
      canaries,
      delta,
      confidence,
      seed,
      run: (coins) => run(coins, random),
      score: (output) => output,
    };
    bounds.push((await auditExperiment(game)).epsilonLowerBound);
  }
  const wrong = bounds.filter((bound) => bound > epsilon).length / trials;
  return { epsilon, delta, wrong, median: bounds.sort((a, b) => a - b)[trials >> 1] };
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) {
  for (const name of Object.keys(MECHANISMS)) {
    console.log(name, await simulate(name, { trials: 1000, canaries: 1000, confidence: 0.95 }));
  }
}
