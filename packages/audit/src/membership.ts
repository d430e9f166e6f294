// A loss-threshold membership inference attack on a trained model.
import {
  type DataSource,
  type Examples,
  type FunctionModel,
  type Objective,
  type ObjectiveOptions,
  checkOptions,
  createObjective,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';

type Tensors = tf.Tensor | readonly tf.Tensor[];

/** Examples to score: inputs and targets, or a source. */
export type Population = readonly [x: Tensors, y?: Tensors] | DataSource;

/** How well a low loss tells members from others. It describes one attack, and bounds nothing. */
export interface MembershipScore {
  /** The chance that a member has a lower loss than a non-member. Guessing gets 0.5. */
  readonly auc: number;
  /** Its standard error, by DeLong's method. */
  readonly aucError: number;
  /** The largest gap between the shares of members and of non-members under one threshold. */
  readonly advantage: number;
  /**
   * The share of members found while 1% of non-members are taken for members. Guessing gets 0.01.
   */
  readonly foundAtOnePercent: number;
}

const CHUNK = 256;

function sourceOf(label: string, population: Population): Pick<DataSource, 'size' | 'read'> {
  if (typeof (population as DataSource)?.read === 'function') return population as DataSource;
  const [x, y = []] = Array.isArray(population) ? population : [];
  const [inputs, targets]: tf.Tensor[][] = [[x].flat(), [y].flat()];
  const size = inputs[0]?.shape?.[0];
  if (![...inputs, ...targets].every((t) => t instanceof tf.Tensor && t.shape[0] === size)) {
    throw new TypeError(
      `${label} must be [x, y], tensors with equally many rows, or a data source.`,
    );
  }
  // As in `model.fit`, a vector of shape [rows] is accepted for [rows, 1].
  const take = (t: tf.Tensor, rows: readonly number[]): tf.Tensor =>
    tf.tidy(() => tf.slice(t.rank === 1 ? tf.expandDims(t, 1) : t, rows[0], rows.length));
  return {
    size,
    read: (rows) => ({
      inputs: inputs.map((t) => take(t, rows)),
      targets: targets.map((t) => take(t, rows)),
    }),
  };
}

function lossesOf(objective: Objective, { inputs, targets }: Examples): tf.Tensor1D {
  if (objective.kind === 'function') return objective.losses({ inputs, targets });
  const outputs = objective.model.predict([...inputs], { batchSize: CHUNK });
  return objective.lossesOf([outputs].flat(), { inputs, targets });
}

async function allLosses(
  objective: Objective,
  label: string,
  population: Population,
): Promise<Float64Array> {
  const source = sourceOf(label, population);
  if (!(source.size >= 2)) throw new RangeError(`${label} must hold at least two examples.`);
  const all = new Float64Array(source.size);
  for (let from = 0; from < all.length; from += CHUNK) {
    const rows = Array.from({ length: Math.min(CHUNK, all.length - from) }, (_, i) => from + i);
    const examples = await source.read(rows);
    try {
      tf.tidy(() => all.set(lossesOf(objective, examples).dataSync(), from));
    } finally {
      tf.dispose(examples as unknown as tf.TensorContainer);
    }
  }
  return all.map((loss) => (Number.isNaN(loss) ? Infinity : loss));
}

/** Sweeps a threshold over two lists of losses. Equal losses cannot be told apart. */
export function scoreLosses(members: Float64Array, others: Float64Array): MembershipScore {
  const [ins, outs] = [members.slice().sort(), others.slice().sort()];
  const [m, n] = [ins.length, outs.length];
  let [auc, inSquares, outSquares, advantage, foundAtOnePercent] = [0, 0, 0, 0, 0];
  for (let i = 0, k = 0; i < m || k < n;) {
    const [loss, firstIn, firstOut] = [Math.min(ins[i] ?? Infinity, outs[k] ?? Infinity), i, k];
    while (ins[i] === loss) i++;
    while (outs[k] === loss) k++;
    const [beats, beatenBy] = [1 - (firstOut + k) / (2 * n), (firstIn + i) / (2 * m)];
    auc += ((i - firstIn) * beats) / m;
    inSquares += ((i - firstIn) * beats ** 2) / m;
    outSquares += ((k - firstOut) * beatenBy ** 2) / n;
    advantage = Math.max(advantage, i / m - k / n);
    // A confident model gives many examples the same lowest loss. If such a tie straddles the 1%
    // mark, count the share of it that a random choice would take.
    if (firstOut <= n / 100) {
      const share = k > n / 100 ? (n / 100 - firstOut) / (k - firstOut) : 1;
      foundAtOnePercent = (firstIn + share * (i - firstIn)) / m;
    }
  }
  const variance = (inSquares - auc ** 2) / (m - 1) + (outSquares - auc ** 2) / (n - 1);
  return { auc, aucError: Math.sqrt(Math.max(0, variance)), advantage, foundAtOnePercent };
}

/**
 * Attacks a trained model: were these examples trained on? Draw both sets from one population, or
 * the score measures how they differ. It reads the members without noise, so it is NOT private.
 */
export async function membershipScore(
  model: tf.LayersModel | FunctionModel,
  options: Pick<ObjectiveOptions, 'loss'> & {
    readonly members: Population;
    readonly nonMembers: Population;
  },
): Promise<MembershipScore> {
  checkOptions('membershipScore', options, ['members', 'nonMembers', 'loss']);
  const objective = createObjective(model, { loss: options.loss });
  return scoreLosses(
    await allLosses(objective, 'members', options.members),
    await allLosses(objective, 'nonMembers', options.nonMembers),
  );
}
