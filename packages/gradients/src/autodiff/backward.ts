// Back-propagation over a recorded tape, which gives ordinary gradients or per-example ones.
import * as tf from '@tensorflow/tfjs';
import { reshape } from '../ops/reshape';
import type { Cotangents } from '../tfjs/tape';
import type { GradientFactor } from './factors';
import { type Derivatives, type RecordedNode, type Tape, alias } from './tape';

/** Receives a variable's per-example gradients, as factors that add up to them. */
export type OnVariable = (variable: tf.Variable, factors: readonly GradientFactor[]) => void;

interface BackwardOptions {
  /** The tensors whose ordinary gradients, summed over the rows, are wanted. */
  readonly sources?: readonly tf.Tensor[];
  /** Keeps the tape's saved tensors, so that a second backward pass can use it. */
  readonly retain?: boolean;
  /**
   * Called for each recorded variable as soon as the last block that applies it has been visited.
   * The factors are disposed when it returns. There are none if the loss does not use the variable.
   */
  readonly onVariable?: OnVariable;
}

function derivativesOf(node: RecordedNode, dys: Cotangents): Derivatives {
  if (node.perExample) return node.perExample.backward(dys);
  // TensorFlow.js's gradients of these fail when there is one piece, as in a sequence of one step.
  if (dys.length === 1 && (node.kernelName === tf.Unpack || node.kernelName === tf.SplitV)) {
    const [[key, whole]] = Object.entries(node.inputs);
    return { inputs: { [key]: () => reshape(dys[0]!, whole.shape) } };
  }
  // A shortcut for an addition without broadcasting, such as a residual connection.
  if (node.kernelName === tf.Add && node.saved.every(({ size }) => size === dys[0]!.size)) {
    const { a, b } = node.inputs;
    return { inputs: { a: () => reshape(dys[0]!, a.shape), b: () => reshape(dys[0]!, b.shape) } };
  }
  if (node.gradient) return { inputs: node.gradient(dys) };
  throw new Error(`TensorFlow.js cannot differentiate the operation ${node.kernelName}.`);
}

/**
 * Back-propagates the SUM of the losses, and gives the gradient of each of `sources`, or
 * `undefined` for one that the losses do not depend on. Unlike `tf.grads`, it frees each
 * intermediate gradient and each saved tensor as soon as it has been used, which makes room for the
 * gradient factors.
 */
export function backward(
  tape: Tape,
  losses: tf.Tensor,
  { sources = [], retain = false, onVariable }: BackwardOptions,
): (tf.Tensor | undefined)[] {
  // A tensor needs a gradient if it depends on a source or on a recorded variable.
  const needsGradient = new Set(sources.map((source) => source.id));
  const pending = new Map<tf.Variable, { nodesLeft: number; factors: GradientFactor[] }>();
  for (const node of tape) {
    const { perExample, inputs, outputs } = node;
    for (const variable of perExample ? Object.values(perExample.weights) : []) {
      const nodesLeft = (pending.get(variable)?.nodesLeft ?? 0) + 1;
      pending.set(variable, { nodesLeft, factors: [] });
    }
    if (perExample || Object.values(inputs).some((input) => needsGradient.has(input?.id))) {
      for (const output of outputs) if (output.dtype !== 'bool') needsGradient.add(output.id);
    }
  }

  const gradients = new Map<number, tf.Tensor>();
  if (needsGradient.has(losses.id)) gradients.set(losses.id, tf.ones(losses.shape));

  /** Passes a node's gradients on to its inputs and weights. Gives what must outlive `tf.tidy`. */
  const visit = (node: RecordedNode, dys: Cotangents): tf.TensorContainer => {
    const { inputs, factors } = derivativesOf(node, dys);
    const results: unknown[] = [];
    for (const [key, input] of Object.entries(node.inputs)) {
      if (!needsGradient.has(input?.id)) continue;
      if (!inputs[key]) throw new Error(`${node.kernelName} has no gradient for its input ${key}.`);
      const [part, earlier] = [inputs[key](), gradients.get(input.id)];
      // A gradient function may return a tensor that something else owns, such as `dy` itself.
      const total = earlier ? tf.add(earlier, part) : alias(part);
      earlier?.dispose();
      gradients.set(input.id, total);
      results.push(total);
    }
    const weights = node.perExample && factors ? Object.entries(node.perExample.weights) : [];
    for (const [key, variable] of weights) {
      const factor = factors![key]();
      pending.get(variable)!.factors.push(factor);
      results.push(factor);
    }
    return results as tf.TensorContainer;
  };

  for (let i = tape.length - 1; i >= 0; i--) {
    const node = tape[i];
    const dys = node.outputs.map((output) => gradients.get(output.id) ?? null);
    if (dys.some(Boolean)) {
      tf.tidy(() => visit(node, dys));
      for (const dy of dys) dy?.dispose();
      for (const output of node.outputs) gradients.delete(output.id);
    }
    if (!retain) for (const tensor of node.saved) tensor.dispose();
    for (const variable of node.perExample ? Object.values(node.perExample.weights) : []) {
      const collected = pending.get(variable)!;
      if (--collected.nodesLeft > 0) continue;
      onVariable?.(variable, collected.factors);
      tf.dispose(collected.factors as unknown as tf.TensorContainer);
    }
  }
  return sources.map((source) => gradients.get(source.id));
}
