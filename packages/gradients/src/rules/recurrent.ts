import * as tf from '@tensorflow/tfjs';
import { dense, denseColumns } from '../blocks/dense';
import { dropoutMask } from '../blocks/elementwise';
import { fusedLstm } from '../blocks/lstm';
import { once } from '../autodiff/once';
import { offTape } from '../tfjs/tape';
import { type Activation, type Layer, type Rule, SAMPLE, type StockRule, read } from './registry';

interface Cell extends Layer {
  readonly units: number;
  readonly kernel: tf.LayerVariable;
  readonly recurrentKernel: tf.LayerVariable;
  readonly bias: tf.LayerVariable | null;
  readonly activation: Activation;
  readonly recurrentActivation: Activation;
  readonly dropout: number;
  readonly recurrentDropout: number;
  readonly dropoutFunc?: unknown;
  readonly cells?: Cell[];
}

interface RecurrentLayer extends Layer {
  readonly cell: Cell;
  readonly goBackwards: boolean;
  readonly returnSequences: boolean;
  readonly returnState: boolean;
}

/** From one step's input product and the states, h first, to the next states. */
type Advance = (z: tf.Tensor, states: tf.Tensor[]) => tf.Tensor[];

function simpleStep(cell: Cell): Advance {
  return (z, [h]) => [cell.activation.apply(tf.add(z, dense(h, cell.recurrentKernel.read())))];
}

function lstmStep({ recurrentKernel, activation, recurrentActivation: gate }: Cell): Advance {
  return (z, [h, c]) => {
    const [i, f, g, o] = tf.split(tf.add(z, dense(h, recurrentKernel.read())), 4, 1);
    const next = tf.add(tf.mul(gate.apply(f), c), tf.mul(gate.apply(i), activation.apply(g)));
    return [tf.mul(gate.apply(o), activation.apply(next)), next];
  };
}

function gruStep({ recurrentKernel, units, activation, recurrentActivation }: Cell): Advance {
  const toGates = denseColumns(recurrentKernel.read(), 0, 2 * units);
  const toCandidate = denseColumns(recurrentKernel.read(), 2 * units, units);
  return (z, [h]) => {
    const [gates, rest] = tf.split(z, [2 * units, units], 1);
    const halves = tf.split(tf.add(gates, toGates(h)), 2, 1);
    const [update, reset] = halves.map((half) => recurrentActivation.apply(half));
    const candidate = activation.apply(tf.add(rest, toCandidate(tf.mul(reset, h))));
    return [tf.add(candidate, tf.mul(update, tf.sub(h, candidate)))];
  };
}

const { layers } = tf;
const ONE = { ...SAMPLE, units: 1 };

const steps = once(
  () =>
    new Map<unknown, (cell: Cell) => Advance>([
      [layers.simpleRNNCell({ ...ONE }).constructor, simpleStep],
      [layers.lstmCell({ ...ONE }).constructor, lstmStep],
      [layers.gruCell({ ...ONE }).constructor, gruStep],
    ]),
);
const stackClass = once(() => layers.stackedRNNCells({ ...SAMPLE, cells: [] }).constructor);

interface Run {
  /** Every step's output. Stacking them is put off, since it may not be needed. */
  readonly sequence: () => tf.Tensor;
  readonly states: tf.Tensor[];
}

/** Runs one cell over a whole sequence. The input product is taken once, for all the steps. */
function runCell(
  cell: Cell,
  x: tf.Tensor,
  initial: tf.Tensor[],
  training: boolean,
  mask?: tf.Tensor,
): Run {
  const [rows, length, width] = x.shape as number[];
  const inputMask = training ? dropoutMask([rows, 1, width], cell.dropout) : undefined;
  const stateMask = training ? dropoutMask([rows, cell.units], cell.recurrentDropout) : undefined;
  const z = dense(inputMask ? tf.mul(x, inputMask) : x, cell.kernel.read(), {
    bias: read(cell.bias),
  });
  const stepOf = steps().get(cell.constructor)!;

  if (stepOf === lstmStep && !mask && !stateMask && cell.activation.getClassName() === 'tanh') {
    const gate = cell.recurrentActivation.getClassName();
    const [h, c] = fusedLstm(z, cell.recurrentKernel.read(), initial, gate) ?? [];
    if (h) {
      const last = tf.reshape(tf.slice(h, [0, length - 1], [-1, 1]), [rows, cell.units]);
      return { sequence: () => h, states: [last, c] };
    }
  }

  const advance = stepOf(cell);
  const masks = mask && offTape(() => tf.unstack(tf.expandDims(mask, 2), 1));
  const outputs: tf.Tensor[] = [];
  let states = initial;
  tf.unstack(z, 1).forEach((input, t) => {
    const before = states;
    states = tf.tidy(() => {
      const after = advance(
        input,
        stateMask ? [tf.mul(before[0], stateMask), ...before.slice(1)] : before,
      );
      if (!masks) return after;
      const skipped = tf.sub(1, masks[t]);
      return after.map((state, i) => tf.add(tf.mul(state, masks[t]), tf.mul(before[i], skipped)));
    });
    outputs.push(states[0]);
  });
  return { sequence: () => tf.stack(outputs, 1), states };
}

const recurrentRule: Rule<RecurrentLayer> = (layer, [x], options) => {
  const cells = layer.cell.constructor === stackClass() ? layer.cell.cells! : [layer.cell];
  if (x.rank !== 3 || cells.some((cell) => !steps().has(cell.constructor) || cell.dropoutFunc)) {
    return undefined;
  }
  const inOrder = (t: tf.Tensor): tf.Tensor => (layer.goBackwards ? tf.reverse(t, 1) : t);
  const given = options.mask;
  const mask = given
    ? offTape(() =>
        inOrder(tf.reshape(tf.cast(tf.cast(given, 'bool'), 'float32'), x.shape.slice(0, 2))),
      )
    : undefined;

  // A stack lists its states from the last cell to the first.
  const waiting = options.initialState?.slice();
  let run: Run = { sequence: () => inOrder(x), states: [] };
  const states: tf.Tensor[] = [];
  for (const cell of cells) {
    const count = steps().get(cell.constructor) === lstmStep ? 2 : 1;
    const initial =
      waiting?.splice(-count) ??
      Array.from({ length: count }, () => tf.zeros([x.shape[0], cell.units]));
    run = runCell(cell, run.sequence(), initial, options.training === true, mask);
    states.unshift(...run.states);
  }
  const output = layer.returnSequences ? run.sequence() : run.states[0];
  return layer.returnState ? [output, ...states.map((state) => tf.clone(state))] : output;
};

/** The stock cells draw masks of their own, which the comparison with the loop cannot turn off. */
function hasDropout({ cell }: RecurrentLayer): boolean {
  return (cell.cells ?? [cell]).some(
    ({ dropout, recurrentDropout }) => dropout > 0 || recurrentDropout > 0,
  );
}

const denseClass = once(() => layers.dense({ ...ONE }).constructor);

/** A dense layer takes all the steps at once. Any other is called step by step, as usual. */
const timeDistributedRule: Rule<Layer & { layer: Layer }> = ({ layer }, [x], options) =>
  layer.constructor === denseClass() ? layer.call(x, options) : undefined;

export const recurrentRules: readonly StockRule[] = [
  () => layers.simpleRNN({ ...ONE }),
  () => layers.lstm({ ...ONE }),
  () => layers.gru({ ...ONE }),
  () => layers.rnn({ ...SAMPLE, cell: layers.gruCell({ ...ONE }) }),
]
  .map((sample): StockRule => ({ sample, rule: recurrentRule, essential: hasDropout }))
  .concat({
    sample: () => layers.timeDistributed({ ...SAMPLE, layer: layers.dense({ ...ONE }) }),
    rule: timeDistributedRule,
  });
