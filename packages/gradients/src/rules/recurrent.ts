// Rules for the recurrent layers and `timeDistributed`. Each time step is one more use of the
// recurrent kernel, and the norm strategies add up the uses.
import * as tf from '@tensorflow/tfjs';
import { dense, denseColumns } from '../blocks/dense';
import { dropoutMask } from '../blocks/elementwise';
import { fusedLstm } from '../blocks/lstm';
import { once } from '../autodiff/once';
import { offTape } from '../tfjs/tape';
import type { Cell, RecurrentLayer, TimeDistributedLayer } from '../tfjs/stock-layers';
import { type Rule, SAMPLE, type StockRule, read } from './registry';

/**
 * One time step: from z = x·kernel + bias and the states (h, and for an LSTM c) to the next states.
 */
type TimeStep = (z: tf.Tensor, states: tf.Tensor[]) => tf.Tensor[];

function simpleStep(cell: Cell): TimeStep {
  return (z, [h]) => [cell.activation.apply(tf.add(z, dense(h, cell.recurrentKernel.read())))];
}

function lstmStep({ recurrentKernel, activation, recurrentActivation: gate }: Cell): TimeStep {
  return (z, [h, c]) => {
    const [i, f, g, o] = tf.split(tf.add(z, dense(h, recurrentKernel.read())), 4, 1);
    const next = tf.add(tf.mul(gate.apply(f), c), tf.mul(gate.apply(i), activation.apply(g)));
    return [tf.mul(gate.apply(o), activation.apply(next)), next];
  };
}

function gruStep({ recurrentKernel, units, activation, recurrentActivation }: Cell): TimeStep {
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
const MINIMAL = { ...SAMPLE, units: 1 };

/** For each stock class of cell, what makes its time step. */
const stepsByClass = once(
  () =>
    new Map<unknown, (cell: Cell) => TimeStep>([
      [layers.simpleRNNCell({ ...MINIMAL }).constructor, simpleStep],
      [layers.lstmCell({ ...MINIMAL }).constructor, lstmStep],
      [layers.gruCell({ ...MINIMAL }).constructor, gruStep],
    ]),
);
const stackClass = once(() => layers.stackedRNNCells({ ...SAMPLE, cells: [] }).constructor);

interface CellRun {
  /**
   * The outputs of all the time steps. They are stacked on demand, as often only the last is
   * needed.
   */
  readonly sequence: () => tf.Tensor;
  readonly states: tf.Tensor[];
}

/**
 * Runs one cell over a sequence. x·kernel is one product for all time steps. `mask` is 0 at
 * padding.
 */
function runCell(
  cell: Cell,
  x: tf.Tensor,
  initial: tf.Tensor[],
  training: boolean,
  mask?: tf.Tensor,
): CellRun {
  const [rows, length, width] = x.shape as number[];
  const inputMask = training ? dropoutMask([rows, 1, width], cell.dropout) : undefined;
  const stateMask = training ? dropoutMask([rows, cell.units], cell.recurrentDropout) : undefined;
  const z = dense(inputMask ? tf.mul(x, inputMask) : x, cell.kernel.read(), {
    bias: read(cell.bias),
  });
  const stepOf = stepsByClass().get(cell.constructor)!;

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
  if (
    x.rank !== 3 ||
    cells.some((cell) => !stepsByClass().has(cell.constructor) || cell.dropoutFunc)
  ) {
    return undefined;
  }
  const inOrder = (t: tf.Tensor): tf.Tensor => (layer.goBackwards ? tf.reverse(t, 1) : t);
  const given = options.mask;
  const mask = given
    ? offTape(() =>
        inOrder(tf.reshape(tf.cast(tf.cast(given, 'bool'), 'float32'), x.shape.slice(0, 2))),
      )
    : undefined;

  // A stack of cells lists its states from the last cell to the first, so they are taken from the
  // end.
  const initialStates = options.initialState?.slice();
  let run: CellRun = { sequence: () => inOrder(x), states: [] };
  const states: tf.Tensor[] = [];
  for (const cell of cells) {
    const count = stepsByClass().get(cell.constructor) === lstmStep ? 2 : 1;
    const initial =
      initialStates?.splice(-count) ??
      Array.from({ length: count }, () => tf.zeros([x.shape[0], cell.units]));
    run = runCell(cell, run.sequence(), initial, options.training === true, mask);
    states.unshift(...run.states);
  }
  const output = layer.returnSequences ? run.sequence() : run.states[0];
  return layer.returnState ? [output, ...states.map((state) => tf.clone(state))] : output;
};

/**
 * With dropout the loop needs the rule too. The stock cells draw their own masks, which the model
 * checks could not turn off when they compare the loop with a batch.
 */
function hasDropout({ cell }: RecurrentLayer): boolean {
  return (cell.cells ?? [cell]).some(
    ({ dropout, recurrentDropout }) => dropout > 0 || recurrentDropout > 0,
  );
}

const denseClass = once(() => layers.dense({ ...MINIMAL }).constructor);

/**
 * A wrapped dense layer takes all time steps at once. Any other is left to the stock wrapper's
 * loop.
 */
const timeDistributedRule: Rule<TimeDistributedLayer> = ({ layer }, [x], options) =>
  layer.constructor === denseClass() ? layer.call(x, options) : undefined;

export const recurrentRules: readonly StockRule[] = [
  () => layers.simpleRNN({ ...MINIMAL }),
  () => layers.lstm({ ...MINIMAL }),
  () => layers.gru({ ...MINIMAL }),
  () => layers.rnn({ ...SAMPLE, cell: layers.gruCell({ ...MINIMAL }) }),
]
  .map((sample): StockRule => ({ sample, rule: recurrentRule, essential: hasDropout }))
  .concat({
    sample: () => layers.timeDistributed({ ...SAMPLE, layer: layers.dense({ ...MINIMAL }) }),
    rule: timeDistributedRule,
  });
