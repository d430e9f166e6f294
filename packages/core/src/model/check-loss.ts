// Private training differentiates the loss of each row alone. This file finds, on synthetic targets and
// outputs, the losses for which that trains something other than what the user wrote.
import * as tf from '@tensorflow/tfjs';
import type { ExampleSpec, RowSpec } from '../contracts/data';
import type { ErrorCode } from '../contracts/errors';
import type { LayersObjective, Objective } from '../contracts/model';
import type { Shape } from '../contracts/values';
import { type LossFunction, isStockLoss } from './losses';

/** Thrown, before anything is spent, for a loss that cannot be trained one row at a time. */
class LossError extends Error {
  override readonly name = 'LossError';
  readonly code: ErrorCode = 'PRIVGRAD_UNSAFE_LOSS';

  /** `reason` is a clause about the model, with the remedy. */
  constructor(readonly reason: string) {
    super(`The model cannot be trained privately: ${reason}.`);
  }
}

/** The rows of a synthetic batch. The first `WATCHED` stay as they are while the others change. */
const [ROWS, WATCHED] = [6, 3];
/**
 * A relative change far above rounding error, and far below what a loss that compares rows causes.
 */
const TOLERANCE = 3e-3;
/** A finding must repeat this many times, so that a sound loss with random draws is not refused. */
const REPEATS = 8;
/**
 * A row with more outputs than `CUT_ABOVE` has its axes cut to `CUT_TO`. None above `WIDEST` is
 * tried.
 */
const [CUT_ABOVE, CUT_TO, WIDEST] = [1024, 16, 2 ** 16];
/** Finite differences call the loss twice for each value. */
const WIDEST_FOR_DIFFERENCES = 8;

/** A loss on synthetic targets, as a function of the outputs' values. */
interface LossProbe {
  /** The number of values in one row of the outputs. */
  readonly width: number;
  /** The targets' values, if a row has as many of them as of outputs. */
  readonly targets?: Float32Array;
  /** The gradient in the outputs, for the rows from `first` on that `outputs` holds. */
  gradient(outputs: Float32Array, first?: number): Float32Array;
}

/** Evenly spread values in (0.05, 0.95), which serve as probabilities, logits and amounts. */
function syntheticValues(count: number, seed: number): Float32Array {
  const values = new Float32Array(count);
  for (let i = 0, state = seed; i < count; i++) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    values[i] = 0.05 + (0.9 * state) / 2 ** 32;
  }
  return values;
}

/** Real targets, and targets of 0 and 1, which serve as labels, events and masks. */
function syntheticTargets({ shape, dtype }: RowSpec): Float32Array[] {
  const width = tf.util.sizeFromShape([...shape]);
  const real = syntheticValues(ROWS * width, 0x9e3779b9);
  const labels = real.map((value, i) =>
    i % width === 0 ? (i / width) % 2 : Number(value > 0.4 || i < width),
  );
  return dtype === 'float32' ? [real, labels] : [labels];
}

function centralDifferences(f: (x: Float32Array) => number, x: Float32Array): Float32Array {
  const step = 1e-2;
  const moved = (i: number, by: number): number => f(x.map((v, k) => (k === i ? v + by : v)));
  return x.map((_, i) => (moved(i, step) - moved(i, -step)) / (2 * step));
}

function probeOf(
  loss: LossFunction,
  target: RowSpec,
  output: Shape,
  values: Float32Array,
): LossProbe {
  const width = tf.util.sizeFromShape([...output]);
  const targetWidth = values.length / ROWS;
  // As in training, a vector stands for a column, and booleans become numbers.
  const shape = target.shape.length === 0 && output.length === 1 ? [1] : target.shape;
  const dtype = target.dtype === 'int32' ? 'int32' : 'float32';
  const lossOf = (p: tf.Tensor, first: number): tf.Tensor => {
    const rows = p.shape[0];
    const own = values.slice(first * targetWidth, (first + rows) * targetWidth);
    return tf.mean(loss(tf.cast(tf.tensor(own, [rows, ...shape]), dtype), p));
  };
  const read = (outputs: Float32Array, f: (p: tf.Tensor) => tf.Tensor): Float32Array =>
    tf.tidy(() => {
      const p = tf.tensor(outputs.slice(), [outputs.length / width, ...output]);
      return f(p).dataSync<'float32'>().slice();
    });
  return {
    width,
    targets: targetWidth === width ? values : undefined,
    gradient(outputs, first = 0) {
      const f = (p: tf.Tensor): tf.Tensor => lossOf(p, first);
      try {
        return read(outputs, tf.grad(f));
      } catch (error) {
        // TensorFlow.js cannot differentiate a cumsum down the rows of a column, as Cox's loss has.
        if (width > WIDEST_FOR_DIFFERENCES) throw error;
        return centralDifferences((moved) => read(moved, f)[0], outputs);
      }
    },
  };
}

const normOf = (values: Float32Array): number => Math.sqrt(values.reduce((s, v) => s + v * v, 0));

/** Whether every row that has a gradient in the batch has none, or no finite one, when alone. */
function vanishesAlone(probe: LossProbe, outputs: Float32Array, inBatch: Float32Array): boolean {
  const { width } = probe;
  return Array.from({ length: ROWS }).every((_, row) => {
    const of = (values: Float32Array): Float32Array =>
      values.subarray(row * width, (row + 1) * width);
    const size = normOf(of(inBatch));
    if (size === 0) return true;
    const alone = normOf(probe.gradient(of(outputs), row));
    return !Number.isFinite(alone) || alone < 1e-3 * size;
  });
}

/**
 * Whether two gradients of the watched rows differ only by a positive factor for each output. That
 * is all that the other rows do to the root of a mean, or to a mean over a mask. Such a loss is
 * accepted, since clipping rescales the gradient anyway.
 */
function differByFactors(a: Float32Array, b: Float32Array, width: number): boolean {
  let [residual, total] = [0, 0];
  for (let column = 0; column < width; column++) {
    let [aa, ab, bb] = [0, 0, 0];
    for (let i = column; i < WATCHED * width; i += width) {
      aa += a[i] * a[i];
      ab += a[i] * b[i];
      bb += b[i] * b[i];
    }
    if (aa > 0) residual += bb - Math.max(ab, 0) ** 2 / aa;
    total += bb;
  }
  return !(residual > TOLERANCE ** 2 * total);
}

/** Whether the gradient moves each output toward its own target, whatever the other rows hold. */
function isDistance(probe: LossProbe, outputs: Float32Array): boolean {
  const { targets } = probe;
  if (!targets) return false;
  const watched = WATCHED * probe.width;
  return [1e-3, -1e-3].every((offset) => {
    const near = outputs.map((value, i) => (i < watched ? targets[i] + offset : value));
    return !probe.gradient(near).some((value, i) => i < watched && value * offset < 0);
  });
}

type Finding = 'compares rows' | 'no gradient' | 'nothing';

function examine(probe: LossProbe): Finding {
  const { width } = probe;
  const spread = syntheticValues(ROWS * width, 0x85ebca6b);
  // The other rows are shifted far and in one direction, or over a wide output the change would
  // average out.
  const [low, high] = [0, 0.6].map((shift) =>
    spread.map((value, i) => (i < WATCHED * width ? value : 0.4 * value + shift)),
  );
  const [before, after] = [probe.gradient(low), probe.gradient(high)];
  const sizes = [normOf(before), normOf(after)];
  if (!sizes.every(Number.isFinite)) return 'nothing';
  if (sizes.every((size) => size === 0)) return 'no gradient';
  const compares =
    (sizes[0] > 0 ? vanishesAlone(probe, low, before) : vanishesAlone(probe, high, after)) ||
    !(differByFactors(before, after, width) || isDistance(probe, low));
  if (!compares) return 'nothing';
  const repeats = (outputs: Float32Array, known: Float32Array): boolean =>
    probe
      .gradient(outputs)
      .every((value, i) => Math.abs(value - known[i]) <= 1e-5 * Math.max(...sizes));
  const steady = Array.from({ length: REPEATS }).every(
    () => repeats(low, before) && repeats(high, after),
  );
  return steady ? 'compares rows' : 'nothing';
}

/** The shape of a row of each output. The model is run only if it leaves an axis open. */
function outputShapes({ model }: LayersObjective, { inputs }: ExampleSpec): Shape[] {
  const declared = model.outputs.map(({ shape }) => shape.slice(1));
  if (!declared.flat().includes(null)) return declared as Shape[];
  return tf.tidy(() => {
    const zeros = inputs.map(({ shape, dtype }) => tf.zeros([1, ...shape], dtype));
    return [model.predict(zeros)].flat().map(({ shape }) => shape.slice(1));
  });
}

/** The shapes to try a loss on. Long axes are cut first, so that a wide output is checked quickly. */
function shapesToTry(target: RowSpec, output: Shape): [target: RowSpec, output: Shape][] {
  const sizeOf = (shape: Shape): number => tf.util.sizeFromShape([...shape]);
  if (sizeOf(output) <= CUT_ABOVE) return [[target, output]];
  // The loss may have the number of classes written into it, or every length.
  return [output.length, output.length - 1, 0]
    .map((axes): [RowSpec, Shape] => {
      const cut = output.map((length, axis) => (axis < axes ? Math.min(length, CUT_TO) : length));
      const shape = target.shape.map((n, axis) => (n === output[axis] ? cut[axis] : n));
      return [{ ...target, shape }, cut];
    })
    .filter(([, cut]) => sizeOf(cut) <= WIDEST);
}

/** `undefined` if `work` throws. Synthetic rows may be outside a loss's domain, which is no fault. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

function findingOf(objective: LayersObjective, examples: ExampleSpec, i: number): Finding {
  const loss = objective.loss[i];
  if (typeof loss === 'string' || isStockLoss(loss)) return 'nothing';
  const shapes = attempt(() =>
    shapesToTry(examples.targets[i], outputShapes(objective, examples)[i]),
  );
  for (const [target, output] of shapes ?? []) {
    const findings = syntheticTargets(target).map((values) =>
      attempt(() => examine(probeOf(loss, target, output, values))),
    );
    if (findings.includes('compares rows')) return 'compares rows';
    if (findings.every((finding) => finding === 'no gradient')) return 'no gradient';
    if (findings.some((finding) => finding !== undefined)) break;
  }
  return 'nothing';
}

/** Cross-entropy over classes gives a lone class the probability 1, whatever the output is. */
function hasOneClass({ model, loss }: LayersObjective, i: number): boolean {
  const overClasses: unknown[] = [
    'categoricalCrossentropy',
    'sparseCategoricalCrossentropy',
    tf.losses.softmaxCrossEntropy,
  ];
  return overClasses.includes(loss[i]) && model.outputs[i].shape.at(-1) === 1;
}

/**
 * Throws a {@link LossError} for a loss that compares the rows of a batch, or that is known to have no
 * gradient. One that merely has none on synthetic rows gets a warning. No real row is read.
 */
export function checkLoss(
  objective: Objective,
  examples: ExampleSpec,
  warn?: (message: string) => void,
): void {
  if (objective.kind !== 'layers') return;
  const { outputNames } = objective.model;
  if (outputNames.every((_, i) => hasOneClass(objective, i))) {
    throw new LossError(
      'its loss is a cross-entropy over a single class, whose gradient is always zero. Give the ' +
        'output one unit for each class, or use a sigmoid with binaryCrossentropy',
    );
  }
  const findings = outputNames.map((_, i) => findingOf(objective, examples, i));
  const culprit = findings.indexOf('compares rows');
  if (culprit >= 0) {
    throw new LossError(
      `its loss${outputNames.length > 1 ? ` on "${outputNames[culprit]}"` : ''} compares the ` +
        "examples of a batch: on synthetic rows, a batch's loss is not the mean or sum of its rows' " +
        'losses. Each example is clipped alone, so the run would spend its budget on another ' +
        'objective, or learn nothing. Use a loss of one example: reduce over the other axes only ' +
        '(as for Dice), put both items of a pair into one row (ranking, contrastive), or use a ' +
        'discrete-time or parametric likelihood (survival)',
    );
  }
  if (findings.every((finding) => finding === 'no gradient')) {
    warn?.(
      'The loss has a gradient of zero on every synthetic row. If it has on your data too, the run ' +
        'will spend its budget and learn nothing. Look for rounding or a threshold in the loss.',
    );
  }
}
