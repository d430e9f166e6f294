import { calibrateNoise, pldAccountant } from '@privgrad/accounting';
import { describe, expect, it } from 'vitest';
import { proofOf } from '../src/analysis';
import { boundsOf } from '../src/bins/bounds';
import { composePairs } from '../src/bins/conditional';
import { historiesOf, stepPairs } from '../src/bins/hazards';
import { mixtureOf, normsOf } from '../src/bins/mixture';
import { passProbability } from '../src/bins/monte-carlo';
import { addDivergence, removeDivergences, tailsOf } from '../src/bins/renyi';
import * as mf from '../src/index';
import cases from './fixtures/reference.json';
import { expectClose, range, sameOrder, strategyOf, stream } from './helpers';

const DIRECTIONS = ['remove', 'add'] as const;
const pairOf = ({ strategy, k, b }) => mixtureOf(strategyOf(strategy, k * b), b, k * b);
const participationOf = ({ participation, k, b }) =>
  participation === 'fixedEpoch'
    ? { kind: 'fixed-epochs', stepsPerEpoch: b }
    : { kind: 'min-separation', separation: b, times: k };

/** The dense optimum takes seconds at 512 steps, and eight times as long with each doubling. */
const DENSE_UP_TO = Number(process.env.PRIVGRAD_DENSE_STEPS ?? 512);

const checks = {
  paperTable({ inputs, expected, tolerance }) {
    if (expected.sigma) {
      const { n, epochs, batch, datasetSize, delta, epsilon, bands } = inputs;
      const sigmas = bands.map((groups, i) => {
        const strategy = mf.squareRootStrategy({ steps: n, bands: groups });
        const law = { kind: 'cyclic-poisson', groups, rate: (groups * batch) / datasetSize };
        const proof = proofOf({ strategy, restarts: false }, law, n, delta);
        const mechanism = (multiplier) => proof(multiplier, n);
        return calibrateNoise({ mechanism, epsilon: epsilon[i], delta }) / Math.sqrt(epochs);
      });
      return expectClose(sigmas, expected.sigma, tolerance);
    }
    inputs.n.forEach((steps, i) => {
      const tree = mf.strategyLoss(mf.treeStrategy({ steps }));
      expectClose(Math.sqrt(tree), expected.honakerOnline[i], tolerance);
      if (steps > DENSE_UP_TO) return;
      const { loss } = mf.optimalStrategy({ steps, tolerance: 3e-4 });
      expectClose(Math.sqrt(loss), expected.optimal[i], tolerance);
    });
  },
  gaussianEpsilon({ inputs: { noiseMultipliers, delta }, expected, tolerance }) {
    const strategy = mf.optimalStrategy({ steps: 8 });
    const proof = proofOf({ strategy, restarts: false }, sameOrder(8), 8, delta);
    const epsilons = noiseMultipliers.map((z) => pldAccountant().epsilon(proof(z, 8), delta));
    expectClose(epsilons, expected.epsilon, tolerance);
  },
  verificationFailure({ inputs: { samples, threshold, tau }, expected, tolerance }) {
    expectClose(passProbability(samples, threshold, tau), expected.failure, tolerance);
  },
  optimalLoss({ inputs: { n, beta, learningRates }, expected, tolerance }) {
    const found = mf.optimalStrategy({ steps: n, momentum: beta, learningRates });
    expectClose(found.loss, expected.loss, tolerance);
    expect(found.lowerBound).toBeLessThanOrEqual(expected.loss * (1 + 1e-10));
    expect(found.gap).toBeLessThanOrEqual(1e-6);
  },
  treeLoss({ inputs: { n: steps }, expected, tolerance }) {
    const trees = ['plain', 'online', 'full'].map((decoder) => mf.treeStrategy({ steps, decoder }));
    const { lossPlain, lossHonakerOnline, lossHonakerFull, sensitivitySquared } = expected;
    const losses = trees.map((tree) => mf.strategyLoss(tree));
    expectClose(losses, [lossPlain, lossHonakerOnline, lossHonakerFull], tolerance);
    for (const tree of trees) {
      expectClose(mf.strategySensitivity(tree).value ** 2, sensitivitySquared, tolerance);
    }
  },
  bandedOptimalLoss({ inputs: { n: steps, bands }, expected, tolerance }) {
    expectClose(mf.optimalBandedStrategy({ steps, bands }).loss, expected.loss, tolerance);
    expectClose(
      mf.optimalToeplitzStrategy({ steps, bands }).loss,
      expected.toeplitzLoss,
      tolerance,
    );
  },
  sensitivity({ inputs, expected, tolerance }) {
    const [strategy, participation] = [
      strategyOf(inputs.strategy, inputs.n),
      participationOf(inputs),
    ];
    const { value, exact } = mf.strategySensitivity(strategy, participation);
    expect(exact).toBe(true);
    expectClose(value, expected.sensitivity, tolerance);
    if (!expected.loss) return;
    expectClose(mf.strategyLoss(strategy, { participation }), expected.loss, tolerance);
  },
  sensitivityBounds({ inputs, expected }) {
    const found = mf.strategySensitivity(strategyOf(inputs.strategy, 3), participationOf(inputs));
    expect(found.exact).toBe(false);
    expect(found.value).toBeGreaterThanOrEqual(expected.lower - 1e-9);
    expect(found.value).toBeLessThanOrEqual(expected.upper + 1e-9);
  },
  streamingNoise({ inputs: { strategy, n, z }, expected, tolerance }) {
    expectClose(stream(strategyOf(strategy, n), z), expected.noise, tolerance);
  },
  renyi({ inputs, expected, tolerance }) {
    const { sigma, alphas, b, effectiveBandwidth } = inputs;
    const pair = pairOf(inputs);
    const remove = (width) => alphas.map((a) => removeDivergences(pair, sigma, width, a)[a]);
    expectClose(remove(tailsOf(pair).indexOf(0)), expected.remove, tolerance);
    expectClose(remove(b), expected.remove, tolerance);
    const add = alphas.map((a) => addDivergence(normsOf(pair), sigma, a));
    expectClose(add, expected.addBound, tolerance);
    if (effectiveBandwidth)
      expectClose(remove(effectiveBandwidth), expected.removeBound, tolerance);
  },
  renyiEpsilon({ inputs, expected, tolerance }) {
    const { sigma, delta, alphaMin, alphaMax, b, k } = inputs;
    const bounds = boundsOf(pairOf(inputs))(sigma);
    const epsilons = range(alphaMax + 1)
      .slice(alphaMin)
      .map(
        (a) => bounds.renyi(a) + (a * Math.log(1 - 1 / a) - Math.log(delta * (a - 1))) / (a - 1),
      );
    expectClose(Math.min(...epsilons), expected.epsilon, tolerance);
    const strategy = strategyOf(inputs.strategy, b * k);
    const best = mf.ballsInBinsEpsilon({ strategy, bins: b, epochs: k, sigma, delta });
    expect(best).toBeLessThanOrEqual(expected.epsilon * (1 + 1e-7));
  },
  async monteCarloDelta({ inputs, expected, info }) {
    const { b: bins, k: epochs, sigma, epsilon } = inputs;
    const [samples, strategy] = [200_000, strategyOf(inputs.strategy, bins * epochs)];
    const query = { strategy, bins, epochs, sigma, epsilon, samples, seed: 1 };
    const estimate = await mf.estimateBallsInBinsDelta(query);
    const bounds = boundsOf(pairOf(inputs))(sigma, expected.remove / 2);
    for (const direction of DIRECTIONS) {
      const { standardError, perSampleStd } = info[direction];
      const absolute = 4 * Math.sqrt(standardError ** 2 + perSampleStd ** 2 / samples);
      expectClose(estimate[direction], expected[direction], { absolute });
      expect(bounds[direction](epsilon)).toBeGreaterThan(expected[direction] - 4 * standardError);
    }
  },
  conditionalComposition({ inputs, expected, tolerance, info }) {
    const { b, sigma, deltaE, epsilon } = inputs;
    const histories = historiesOf(pairOf(inputs), false);
    for (const onlyDirection of DIRECTIONS) {
      const pairs = stepPairs(histories, b, sigma, deltaE, onlyDirection);
      const delta = pldAccountant({ onlyDirection }).delta(composePairs(pairs, sigma), epsilon);
      expectClose(delta + deltaE, expected[onlyDirection], tolerance);
      const last = info[`${onlyDirection}LastStep`];
      expect(pairs.at(-1).means).toEqual(last.means);
      expectClose(pairs.at(-1).weights, last.weights, { relative: 1e-3 });
    }
  },
};

describe('values computed independently, with NumPy and SciPy or in the papers', () => {
  for (const entry of cases) it(entry.id, () => checks[entry.kind](entry), 600_000);
});
