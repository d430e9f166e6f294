import * as tf from '@tensorflow/tfjs';
import type { Named } from '../contracts/values';
import { type HostTensor, fromHost, toHost } from './host-tensor';

interface SavedSlot {
  readonly name: string;
  readonly tensor: HostTensor;
}

/** An optimizer's state: by field for a stock one, and as `getWeights` gives it for any other. */
export type OptimizerState =
  | { readonly fields: Named<number | HostTensor | readonly SavedSlot[]> }
  | { readonly weights: readonly SavedSlot[] };

interface Slot {
  readonly originalName: string;
  readonly variable: tf.Variable;
}

/**
 * Whether it is one of TensorFlow.js's own optimizers. Their `setWeights` is inexact (Adam) or
 * missing (Adamax), so this file copies their private fields instead.
 */
function isStock(optimizer: tf.Optimizer): boolean {
  const stock: unknown[] = [
    tf.SGDOptimizer,
    tf.MomentumOptimizer,
    tf.RMSPropOptimizer,
    tf.AdamOptimizer,
    tf.AdamaxOptimizer,
    tf.AdagradOptimizer,
    tf.AdadeltaOptimizer,
  ];
  return stock.includes(optimizer.constructor);
}

/** Refuses a stock optimizer that would throw at its first update of the `trained` variables. */
export function checkOptimizer(
  optimizer: tf.Optimizer,
  variables: readonly tf.Variable[],
  trained: readonly tf.Variable[],
): void {
  if (!isStock(optimizer)) return;
  const fields: unknown[] = Object.values(optimizer);
  const lists = fields.filter((field): field is (Slot | undefined)[] => Array.isArray(field));
  const tensors = [...fields, ...lists.flat().map((slot) => slot?.variable)];
  if (tensors.some((tensor) => tensor instanceof tf.Tensor && tensor.isDisposed)) {
    throw new Error('The optimizer has been disposed. Nothing was spent. Make a new one.');
  }
  const misfit = trained.find((variable) =>
    lists.some((slots) => {
      const slot = slots[variables.indexOf(variable)];
      return slot && !tf.util.arraysEqual(slot.variable.shape, variable.shape);
    }),
  );
  if (misfit) {
    throw new Error(
      `The optimizer holds state of another shape than ${misfit.name}: it has trained another ` +
        'model, or other layers of this one. Nothing was spent. Make a new optimizer.',
    );
  }
}

/**
 * The variables of each optimizer's last run. Their state is known to be theirs, even if renamed
 * since.
 */
const owners = new WeakMap<tf.Optimizer, readonly tf.Variable[]>();

/** Notes that the optimizer's state is that of these variables. */
export function claimOptimizer(optimizer: tf.Optimizer, variables: readonly tf.Variable[]): void {
  owners.set(optimizer, variables);
}

/**
 * Clears a stock optimizer whose state belongs to other variables, and says whether it did. That
 * state is another model's gradients, which this run's guarantee would not cover.
 */
export async function clearForeignState(
  optimizer: tf.Optimizer,
  variables: readonly tf.Variable[],
): Promise<boolean> {
  if (!isStock(optimizer)) return false;
  const lists: (Slot | undefined)[][] = Object.values(optimizer).filter(Array.isArray);
  const known = owners.get(optimizer);
  const isForeign = (slot: Slot | undefined, i: number): boolean =>
    slot !== undefined &&
    i < variables.length &&
    known?.[i] !== variables[i] &&
    // A new variable can take the name of a disposed one, so the name is not enough. State with a
    // lower tensor id than its variable was made before that variable, for another one.
    (slot.variable.id < variables[i].id || !slot.originalName.startsWith(`${variables[i].name}/`));
  if (!lists.some((slots) => slots.some(isForeign))) return false;
  const kind = optimizer.constructor as tf.serialization.SerializableConstructor<tf.Optimizer>;
  const unused = kind.fromConfig(kind, optimizer.getConfig());
  await restoreOptimizer(optimizer, await saveOptimizer(unused));
  unused.dispose();
  return true;
}

/** Copies an optimizer's state. */
export async function saveOptimizer(optimizer: tf.Optimizer): Promise<OptimizerState> {
  if (!isStock(optimizer)) {
    const named = await optimizer.getWeights();
    const weights = named.map(({ name, tensor }) => ({ name, tensor: toHost(tensor) }));
    // The step count comes as a new tensor; the rest are the optimizer's own variables.
    tf.dispose(
      named.map(({ tensor }) => tensor).filter((tensor) => !(tensor instanceof tf.Variable)),
    );
    return { weights };
  }
  const fields: Record<string, number | HostTensor | SavedSlot[]> = {};
  for (const [key, value] of Object.entries(optimizer)) {
    if (typeof value === 'number') fields[key] = value;
    else if (value instanceof tf.Variable) fields[key] = toHost(value);
    else if (Array.isArray(value)) {
      fields[key] = value.map((slot: Slot) => ({
        name: slot.originalName,
        tensor: toHost(slot.variable),
      }));
    }
  }
  return { fields };
}

/** Puts a saved state into an optimizer of the same kind. */
export async function restoreOptimizer(
  optimizer: tf.Optimizer,
  state: OptimizerState,
): Promise<void> {
  if ('weights' in state) {
    const named = state.weights.map(({ name, tensor }) => ({ name, tensor: fromHost(tensor) }));
    await optimizer.setWeights(named);
    tf.dispose(named.map(({ tensor }) => tensor));
    return;
  }
  const own = optimizer as unknown as Record<string, unknown>;
  tf.tidy(() => {
    for (const [key, value] of Object.entries(state.fields)) {
      if (typeof value === 'number') own[key] = value;
      else if ('shape' in value) (own[key] as tf.Variable).assign(fromHost(value));
      else {
        tf.dispose((own[key] as Slot[]).map(({ variable }) => variable));
        own[key] = value.map(({ name, tensor }): Slot => ({
          originalName: name,
          variable: fromHost(tensor).variable(false),
        }));
      }
    }
  });
  // SGD keeps its rate in a tensor too.
  if ('setLearningRate' in optimizer) {
    (optimizer as tf.SGDOptimizer).setLearningRate(own.learningRate as number);
  }
}
