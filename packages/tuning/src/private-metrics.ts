import {
  type Chunk,
  type Measure,
  type Objective,
  type Observations,
  type Plugin,
  type Trait,
  checkNumber,
  checkOptions,
  raw,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

/** Options of {@link privateMetrics}. */
export interface PrivateMetricsOptions {
  /** The metrics' part of each step's budget; 0.02 unless set, which adds 1% to the gradient's noise. */
  readonly share?: number;
  /** A loss is counted as at most this, and at least 0; 4 unless set. Its noise grows with it. */
  readonly maxLoss?: number;
  /** Whether to measure the first output's accuracy. Unless set, it is for a cross-entropy loss. */
  readonly accuracy?: boolean;
}

/** For each row, the share of its predictions that are right. One output unit is a probability. */
function rightShares(output: tf.Tensor, target: tf.Tensor): tf.Tensor {
  const guesses = output.shape.at(-1) === 1 ? tf.greater(output, 0.5) : tf.argMax(output, -1);
  const classes = target.size === guesses.size ? target : tf.argMax(target, -1);
  const flat = (x: tf.Tensor): tf.Tensor =>
    tf.reshape(tf.cast(x, 'float32'), [output.shape[0], -1]);
  return tf.mean(tf.cast(tf.equal(flat(guesses), flat(classes)), 'float32'), 1);
}

/** Each row's loss and accuracy, from the clip's own pass if it shows them. */
function scoresOf(
  objective: Objective,
  chunk: Chunk,
  seen: Observations,
  accuracy: boolean,
): tf.Tensor[] {
  if (objective.kind === 'function') return [seen.losses ?? objective.losses(chunk)];
  const predict = (): tf.Tensor[] => [objective.model.predictOnBatch([...chunk.inputs])].flat();
  const losses = seen.losses ?? objective.lossesOf(seen.outputs ?? predict(), chunk);
  return accuracy
    ? [losses, rightShares((seen.outputs ?? predict())[0], chunk.targets[0])]
    : [losses];
}

/** Guarantee: a unit adds a value in [−½, ½] to each metric, and zero if any of its rows is not finite. */
function centredSums(
  scores: readonly Float32Array[],
  ranges: readonly number[],
  chunk: Chunk,
): number[] {
  const sizes = new Float64Array(chunk.units);
  const sums = scores.map(() => new Float64Array(chunk.units));
  for (let row = 0; row < chunk.rows; row++) {
    const unit = chunk.owners?.[row] ?? row;
    sizes[unit] += scores.every((values) => Number.isFinite(values[row])) ? 1 : NaN;
    scores.forEach(
      (values, k) => (sums[k][unit] += Math.max(0, Math.min(1, values[row] / ranges[k])) - 0.5),
    );
  }
  const counts = (unit: number): boolean => sizes[unit] > 0 && chunk.weights?.[unit] !== 0;
  return sums.map((own) =>
    own.reduce((sum, value, unit) => (counts(unit) ? sum + value / sizes[unit] : sum), 0),
  );
}

/**
 * Puts a private training `loss` and `acc` in the logs: the means over the epoch so far, with the
 * standard deviation of their noise as `loss_sd` and `acc_sd`.
 *
 * Guarantee: they are noisy sums in the step's one Gaussian event, so ε is unchanged, and the
 * gradient's noise is 1/√(1 − share) times as large.
 */
export function privateMetrics(options: PrivateMetricsOptions = {}): Plugin {
  checkOptions('privateMetrics', options, ['share', 'maxLoss', 'accuracy']);
  const share = checkNumber('share', options.share ?? 0.02, { above: 0, below: 1 });
  const maxLoss = checkNumber('maxLoss', options.maxLoss ?? 4, { above: 0 });
  return {
    name: 'privateMetrics',
    settings: { share, maxLoss, accuracy: options.accuracy ?? null },
    traits: ['assumes-independent-noise'] satisfies Trait[],
    setup({ objective }) {
      const loss = objective.kind === 'layers' ? objective.loss[0] : undefined;
      const accuracy = options.accuracy ?? (typeof loss === 'string' && /crossentropy/i.test(loss));
      if (accuracy && !loss) {
        throw new TypeError(
          'privateMetrics needs a tf.LayersModel for accuracy. Leave that option out.',
        );
      }
      const names = accuracy ? ['loss', 'acc'] : ['loss'];
      const ranges = [maxLoss, 1];
      let state = { epoch: -1, steps: 0, variance: 0, sums: [0, 0] };
      const measure: Measure = {
        sums: () => [
          {
            name: 'metrics',
            shapes: { values: [names.length] },
            bound: Math.sqrt(names.length) / 2,
            share,
          },
        ],
        measure(chunk, seen) {
          const scores = scoresOf(objective, chunk, seen, accuracy).map(
            (t) => t.dataSync() as Float32Array,
          );
          return { metrics: { values: raw(tf.tensor1d(centredSums(scores, ranges, chunk))) } };
        },
      };
      return {
        measure,
        notes: [
          `The training metrics in the logs are noisy, and took ${100 * share}% of each step's budget.`,
        ],
        postprocess: {
          observe({ means: { metrics } }, { epoch }) {
            if (epoch !== state.epoch) state = { epoch, steps: 0, variance: 0, sums: [0, 0] };
            metrics.tensors.values.dataSync().forEach((value, k) => (state.sums[k] += value));
            state.steps++;
            state.variance += metrics.deviation ** 2;
          },
          logs() {
            const { steps, variance, sums } = state;
            const entries = names.flatMap((name, k) => [
              [name, ranges[k] * (sums[k] / steps + 0.5)],
              [`${name}_sd`, (ranges[k] * Math.sqrt(variance)) / steps],
            ]);
            return Object.fromEntries(entries);
          },
        },
        save: () => state,
        restore: (saved) => void (state = saved as typeof state),
      };
    },
  };
}
