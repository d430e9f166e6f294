import type { SecureRandom } from '@privgrad/core';
import studentQuantile from '@stdlib/stats-base-dists-t-quantile';
import * as tf from '@tensorflow/tfjs';

/** Reads a model's outputs as a distribution for each step and channel. Zeros give a sane one. */
export interface Head {
  /** The outputs for one step of one channel. A model's rows are [horizon, channels × size]. */
  readonly size: number;
  /** One loss for each window, given the targets of `windowSampler`. Gaps add nothing. */
  loss(target: tf.Tensor, output: tf.Tensor): tf.Tensor;
  /** The quantile at each level, in scaled units, from `size` outputs. */
  quantiles(outputs: ArrayLike<number>, levels: readonly number[]): number[];
  /** One draw, in scaled units. */
  sample(outputs: ArrayLike<number>, random: SecureRandom): number;
}

/** The levels that the quantile head learns, and that forecasts have by default. */
export const DECILES: readonly number[] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];

/** softplus(0 + this) is 1. */
const UNIT_SHIFT = Math.log(Math.E - 1);
const softplus = (x: number): number => Math.max(x, 0) + Math.log1p(Math.exp(-Math.abs(x)));
const logit = (level: number): number => Math.log(level / (1 - level));

/**
 * `each` takes values [n, 1] and outputs [n, size], and gives losses [n, any]. A checkpoint is tied
 * to the built text of the function returned here, so changing it stops half-done runs from resuming.
 */
function maskedLoss(
  size: number,
  each: (y: tf.Tensor, outputs: tf.Tensor) => tf.Tensor,
): Head['loss'] {
  return (target, output) => {
    const [values, observed] = tf.split(target, 2, 2).map((part) => tf.reshape(part, [-1, 1]));
    const losses = tf.mul(each(values, tf.reshape(output, [-1, size])), observed);
    return tf.mean(tf.reshape(losses, [target.shape[0], -1]), 1);
  };
}

const SCORES = /* @__PURE__ */ DECILES.map(logit);
/** The starting spread, and how far a level's own output moves it. */
const [SPREAD, NUDGE] = [0.5, 0.25];

function deciles(outputs: ArrayLike<number>): number[] {
  const spread = SPREAD * softplus(outputs[1] + UNIT_SHIFT);
  const values = SCORES.map((score, i) => outputs[0] + spread * score + NUDGE * outputs[2 + i]);
  return values.sort((a, b) => a - b);
}

/** Linear in the logit of the level, so the tails beyond the outer deciles are exponential. */
function interpolate(values: readonly number[], level: number): number {
  const score = logit(level);
  let i = 0;
  while (i < SCORES.length - 2 && score > SCORES[i + 1]) i++;
  return (
    values[i] + ((values[i + 1] - values[i]) * (score - SCORES[i])) / (SCORES[i + 1] - SCORES[i])
  );
}

/**
 * The nine deciles, trained on the pinball loss. They share a location and a spread, so that the
 * noise on one weight is not paid nine times over.
 */
export const quantileHead: Head = {
  size: 2 + DECILES.length,
  loss: /* @__PURE__ */ maskedLoss(2 + DECILES.length, (y, outputs) => {
    const [location, spread, nudges] = tf.split(outputs, [1, 1, DECILES.length], 1);
    const fan = tf.mul(
      tf.softplus(tf.add(spread, UNIT_SHIFT)),
      SCORES.map((s) => SPREAD * s),
    );
    const error = tf.sub(tf.sub(y, location), tf.add(fan, tf.mul(nudges, NUDGE)));
    return tf.add(
      tf.abs(error),
      tf.mul(
        error,
        DECILES.map((level) => 2 * level - 1),
      ),
    );
  }),
  quantiles(outputs, levels) {
    const values = deciles(outputs);
    return levels.map((level) => interpolate(values, level));
  },
  sample: (outputs, random) => interpolate(deciles(outputs), random.uniform() || 0.5),
};

const [LEAST_DEVIATION, LEAST_DF, DF_SHIFT] = [1e-3, 2, 2];

function studentOf(outputs: ArrayLike<number>): { location: number; scale: number; df: number } {
  return {
    location: outputs[0],
    scale: LEAST_DEVIATION + softplus(outputs[1] + UNIT_SHIFT),
    df: LEAST_DF + softplus(outputs[2] + DF_SHIFT),
  };
}

/** ln Γ(x + ½) − ln Γ(x) for x ≥ 1, within 2e-5: its asymptotic series, taken at x + 1. */
function logGammaRatio(x: tf.Tensor): tf.Tensor {
  const u = tf.reciprocal(tf.add(x, 1));
  const u2 = tf.square(u);
  const series = tf.mul(u, tf.sub(tf.mul(u2, tf.sub(1 / 192, tf.div(u2, 640))), 1 / 8));
  return tf.sub(series, tf.add(tf.mul(tf.log(u), 0.5), tf.log1p(tf.div(0.5, x))));
}

/** A Student-t law (location, scale, over 2 degrees of freedom), trained on its log-likelihood. */
export const studentTHead: Head = {
  size: 3,
  loss: /* @__PURE__ */ maskedLoss(3, (y, outputs) => {
    const [location, rawScale, rawDf] = tf.split(outputs, 3, 1);
    const scale = tf.add(tf.softplus(tf.add(rawScale, UNIT_SHIFT)), LEAST_DEVIATION);
    const df = tf.add(tf.softplus(tf.add(rawDf, DF_SHIFT)), LEAST_DF);
    const half = tf.mul(df, 0.5);
    const distance = tf.div(tf.square(tf.div(tf.sub(y, location), scale)), df);
    const width = tf.log(tf.mul(scale, tf.sqrt(tf.mul(df, Math.PI))));
    return tf.add(
      tf.sub(width, logGammaRatio(half)),
      tf.mul(tf.add(half, 0.5), tf.log1p(distance)),
    );
  }),
  quantiles(outputs, levels) {
    const { location, scale, df } = studentOf(outputs);
    return levels.map((level) => location + scale * studentQuantile(level, df));
  },
  // Bailey's polar method.
  sample(outputs, random) {
    const { location, scale, df } = studentOf(outputs);
    const radius = Math.sqrt(df * ((1 - random.uniform()) ** (-2 / df) - 1));
    return location + scale * radius * Math.cos(2 * Math.PI * random.uniform());
  },
};

/** The heads by the names that options and saved forecasters use. */
export const HEADS = { quantiles: quantileHead, studentT: studentTHead } as const;
