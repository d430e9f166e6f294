import { type Plugin, type Trait, checkNumber, checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { TensorStore } from './store';

/** Options of {@link fractionalMemory}. The memory's weight at lag j is ∝ (j+1)^(α−1)·e^(−λj). */
export interface FractionalMemoryOptions {
  /** β: the weight of the newest gradient, against that of the memory; 0.9 unless set. */
  readonly beta?: number;
  /** α: the power law's order, in (0, 1]; 0.8 unless set. 1 gives uniform weights. */
  readonly alpha?: number;
  /** K: the steps that are blended, the newest included; 8 unless set. */
  readonly window?: number;
  /** λ: exponential forgetting; 0 unless set. */
  readonly lambda?: number;
  /** τ: further forgetting of the steps that stray from the trend; 0 unless set. */
  readonly tau?: number;
  /** γ: the weight of the newest step in the trend; 0.5 unless set. */
  readonly gamma?: number;
  /** κ: the least norm that the trend counts as, in units of the sum; 0.001 unless set. */
  readonly kappa?: number;
  /** ζ: the norm at which the trend is half trusted, in units of the sum; 1 unless set. */
  readonly zeta?: number;
  /** Whether the memory holds the filter's outputs (the default) or its inputs. */
  readonly recursive?: boolean;
}

type Settings = Required<FractionalMemoryOptions>;

const DEFAULTS: Settings = {
  beta: 0.9,
  alpha: 0.8,
  window: 8,
  lambda: 0,
  tau: 0,
  gamma: 0.5,
  kappa: 1e-3,
  zeta: 1,
  recursive: true,
};

/** For each row of `history`, how far it strays from the trend, times the trust in that trend. */
function strays(
  history: tf.Tensor,
  trend: tf.Tensor,
  divisor: number,
  { kappa, zeta }: Settings,
): number[] {
  const size = divisor * tf.norm(trend).dataSync()[0];
  const trust = size / (size + zeta);
  const distances = tf.norm(tf.sub(history, trend), 2, 1).dataSync();
  return Array.from(distances, (d) => (trust * divisor * d) / (Math.max(size, kappa) + 1e-8));
}

/** Normalised in the logarithms, because every weight can underflow. */
function lagWeights(stray: readonly number[], { alpha, lambda, tau }: Settings): number[] {
  const logs = stray.map((s, i) =>
    Math.max(-Number.MAX_VALUE, (alpha - 1) * Math.log(i + 2) - (lambda + tau * s) * (i + 1)),
  );
  const largest = Math.max(...logs);
  const weights = logs.map((log) => Math.exp(log - largest));
  const total = weights.reduce((sum, weight) => sum + weight);
  return weights.map((weight) => weight / total);
}

/** One step of the filter on a row vector. The store holds the history, newest first, and trend. */
function filter(
  store: TensorStore,
  input: tf.Tensor,
  divisor: number,
  settings: Settings,
): tf.Tensor {
  const { beta, window, tau, gamma, recursive } = settings;
  const [history, trend] = [store.get('history'), store.get('trend')];
  let output = tf.mul(input, beta);
  if (window === 1) return output;
  if (history) {
    const stray = trend
      ? strays(history, trend, divisor, settings)
      : new Array<number>(history.shape[0]).fill(0);
    const weights = lagWeights(stray, settings).map((weight) => (1 - beta) * weight);
    output = tf.add(output, tf.matMul(tf.tensor2d([weights]), history));
  }
  const newest = recursive ? output : input;
  const older = history && tf.slice(history, 0, Math.min(history.shape[0], window - 2));
  store.set('history', older?.size ? tf.concat([newest, older]) : newest);
  if (tau > 0) {
    store.set('trend', trend ? tf.add(tf.mul(newest, gamma), tf.mul(trend, 1 - gamma)) : newest);
  }
  return output;
}

/**
 * Fractional-order memory: blends each noisy gradient with a power-law average of earlier ones.
 *
 * Guarantee: it sees released values only, so ε is that of the run without it. The paper's run at
 * noise σ is this filter at `noiseMultiplier` σ/β; β earns no second credit.
 */
export function fractionalMemory(options: FractionalMemoryOptions = {}): Plugin {
  checkOptions('fractionalMemory', options, Object.keys(DEFAULTS));
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const settings: Settings = { ...DEFAULTS, ...Object.fromEntries(given) };
  for (const name of ['beta', 'alpha', 'gamma'] as const) {
    checkNumber(name, settings[name], { above: 0, atMost: 1 });
  }
  for (const name of ['lambda', 'tau'] as const) checkNumber(name, settings[name], { atLeast: 0 });
  for (const name of ['kappa', 'zeta'] as const) checkNumber(name, settings[name], { above: 0 });
  checkNumber('window', settings.window, { whole: true, above: 0 });
  if (typeof settings.recursive !== 'boolean') {
    throw new TypeError('recursive must be true or false.');
  }
  return {
    name: 'fractionalMemory',
    settings,
    traits: ['filtered-update', 'needs-variable-shapes'] satisfies Trait[],
    setup({ objective }) {
      const store = new TensorStore();
      /** The positions of the variables that the memory is about. */
      let layout = '';
      return {
        postprocess: {
          transform(update, { divisor }, { variables }) {
            const now = variables.map((variable) => objective.variables.indexOf(variable)).join();
            if (now !== layout) store.dispose();
            layout = now;
            const rows = variables.map(({ name }) => tf.reshape(update[name], [1, -1]));
            const output = filter(store, tf.concat(rows, 1), divisor, settings);
            const sizes = variables.map(({ size }) => size);
            const parts = tf.split(output, sizes, 1);
            return Object.fromEntries(
              variables.map(({ name, shape }, i) => [name, tf.reshape(parts[i], shape)]),
            );
          },
        },
        save: () => ({ ...store.save(), layout }),
        restore(state) {
          store.restore(state);
          layout = state.layout as string;
        },
        dispose: () => store.dispose(),
      };
    },
  };
}
