// Tests what the batched engines assume: that a row has the same loss and gradient in any batch as
// it has alone. If it did not, one example could change the others' contributions, and clipping its
// own would not bound its effect on the sum.
import { createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { BATCH_UNSAFE_DRAW, drewBatchUnsafe, withStream } from '../autodiff/draws';
import { readAll } from '../autodiff/read-back';
import { plainGradients } from '../model/differentiate';
import type { Forward } from '../model/forward';
import type { Rows } from '../norms/units';
import { rowSquares } from '../ops/fused';
import type { Findings } from './findings';
import { type BatchMeasurements, measureBatch } from './measure-batch';
import { dependsOnPosition } from './position-dependence';
import { scaleRows } from './synthetic-rows';

// Why a whole model needs the loop.
export const GRADIENTS_DIFFER = 'some gradients are different in a batch than alone';
const OUTLIER_SPREADS =
  'an outlier changes the other examples in its batch, as it does through a maximum over all axes';
const DEPENDS_ON_POSITION =
  "an example's loss depends on its place in the batch, as with a seeded generator";
const RULE_DIFFERS = 'a rule gives different outputs from its layer';

// Why one variable needs the loop. Each follows the variable's name.
const NO_RULE = 'is used outside the building blocks, so it has no fast rule';
const VARIABLE_DIFFERS = 'gets a different gradient in a batch than alone';

// Why a model is refused.
const MIXES_EXAMPLES =
  "one example's loss depends on the other examples in its batch, or on their number. Remove " +
  'whatever reduces over axis 0 in a custom layer or in the loss, such as a batch mean';

/** Multipliers for a batch of three. They put the middle row, unchanged, between two outliers. */
const OUTLIERS = [
  [1e6, 1, -1e6],
  [NaN, 1, Infinity],
];

/**
 * Compares synthetic rows alone and in several batches. `rowsOf` gives one row for each seed, and
 * "row 1" below is the row of seed 1. It gives `undefined` if the model's losses or gradients are
 * not finite on these rows, so that nothing can be compared.
 */
export function compareBatchWithLoop(
  forward: Forward,
  variables: readonly tf.Variable[],
  rowsOf: (seeds: number[]) => Rows,
  tolerance: number,
): Findings | undefined {
  const close = (a: number, b: number, floor = 1e-6): boolean =>
    Number.isFinite(a - b) &&
    Math.abs(a - b) <= tolerance * Math.max(Math.abs(a), Math.abs(b)) + floor;

  // Every pass gets the same seed. Random operations fill their result row by row, so the row at a
  // given position then gets the same draws in every batch.
  let batchUnsafe = false;
  const seeded = <T>(run: () => T): T =>
    withStream(
      () => createRandom(1),
      () => {
        const result = run();
        batchUnsafe ||= drewBatchUnsafe();
        return result;
      },
    );
  const measure = (rows: () => Rows, reference?: tf.Tensor[]): BatchMeasurements =>
    seeded(() => measureBatch(forward, variables, rows(), reference));

  // The reference: row 0 alone, through the model's own code.
  const alone = seeded(() => plainGradients(forward, variables, rowsOf([0])));
  const squares = alone.gradients.map((gradient) => rowSquares(tf.reshape(gradient, [1, -1])));
  const [lossAlone, ...squaresAlone] = readAll([alone.losses, ...squares]).map(([value]) => value);
  if (![lossAlone, ...squaresAlone].every(Number.isFinite)) return undefined;

  // Row 0 of this batch is compared with the reference.
  const triple = measure(() => rowsOf([0, 1, 2]), alone.gradients);
  // Row 1 is compared with itself in a second batch, of another size and with another neighbour. It
  // changes position too, unless the model has drawn random values, which go by position.
  const position = batchUnsafe ? 1 : 0;
  const pair = measure(() => rowsOf(batchUnsafe ? [3, 1] : [1, 3]));
  if (![...triple.losses, ...pair.losses].every(Number.isFinite)) return undefined;

  // A gradient that should be zero is pure rounding error, so a relative tolerance is not enough.
  const floor = 1e-5 * Math.sqrt(squaresAlone.reduce((total, square) => total + square, 0)) + 1e-12;
  const slow = new Map<tf.Variable, string>();
  variables.forEach((variable, i) => {
    const normAlone = Math.sqrt(squaresAlone[i]);
    const distance = triple.distances.get(variable) ?? normAlone;
    const matchesReference = distance <= tolerance * normAlone + floor;
    const sameInBothBatches = close(
      triple.norms.get(variable)?.[1] ?? 0,
      pair.norms.get(variable)?.[position] ?? 0,
      100 * floor,
    );
    if ([...triple.outsideBlocks, ...pair.outsideBlocks].includes(variable)) {
      slow.set(variable, NO_RULE);
    } else if (!matchesReference || !sameInBothBatches) slow.set(variable, VARIABLE_DIFFERS);
  });
  const tapeBytesPerRow = Math.max(triple.tapeBytes - pair.tapeBytes, 0);
  const findings: Findings = { refusals: [], slow, tapeBytesPerRow };
  const needsLoop = (unbatchable: string): Findings => ({ ...findings, unbatchable });

  // Mixing can cancel out on ordinary rows, as when a softmax subtracts the maximum of the whole
  // batch, and still let one outlier turn its whole chunk to NaN.
  const outlierSpreads = (multipliers: number[]): boolean => {
    let extreme: BatchMeasurements;
    try {
      extreme = measure(() => scaleRows(rowsOf([0, 1, 0]), multipliers));
    } catch {
      // In training, a chunk that throws takes the loop, where no row can reach another.
      return false;
    }
    const sameNorms = [...triple.norms].every(([variable, norms]) =>
      close(norms[1], extreme.norms.get(variable)?.[1] ?? 0, 100 * floor),
    );
    return !(sameNorms && close(triple.losses[1], extreme.losses[1]));
  };

  const lossesAgree =
    close(triple.losses[0], lossAlone) && close(triple.losses[1], pair.losses[position]);
  if (lossesAgree) {
    if (batchUnsafe) return needsLoop(BATCH_UNSAFE_DRAW);
    if (dependsOnPosition(forward, (count) => rowsOf(Array(count).fill(0)))) {
      return needsLoop(DEPENDS_ON_POSITION);
    }
    if ([...slow.values()].includes(VARIABLE_DIFFERS)) return needsLoop(GRADIENTS_DIFFER);
    return OUTLIERS.some(outlierSpreads) ? needsLoop(OUTLIER_SPREADS) : findings;
  }

  // The losses differ, but a rule may be at fault. Refuse only if the model's own code mixes
  // examples: row 1's loss changes with its neighbours, or row 0's loss changes with the size of
  // the batch.
  const ownLosses = (seeds: number[]): Float32Array =>
    readAll([seeded(() => forward(rowsOf(seeds), { rules: 'essential' })).losses])[0];
  const [own, otherNeighbours] = [ownLosses([0, 1, 2]), ownLosses([3, 1, 4])];
  if (!close(own[1], otherNeighbours[1]) || (!batchUnsafe && !close(own[0], lossAlone))) {
    return { ...findings, refusals: [{ reason: MIXES_EXAMPLES }] };
  }
  return needsLoop(close(own[0], triple.losses[0]) ? DEPENDS_ON_POSITION : RULE_DIFFERS);
}
