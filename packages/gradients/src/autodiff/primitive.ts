// How a building block puts itself on the tape, as one operation with a backward function of its
// own.
import * as tf from '@tensorflow/tfjs';
import { type Cotangents, addNode, offTape, tapeDepth } from '../tfjs/tape';
import { instantiate } from './factors';
import { currentPass, isRecorded } from './pass-context';
import { type Derivatives, type RecordedNode, alias } from './tape';

/** An operation that supplies its own derivatives. */
interface Primitive {
  readonly name: string;
  /** The tensors that get ordinary gradients, such as activations. */
  readonly inputs: Record<string, tf.Tensor>;
  /** The tensors that get per-example gradients, as the `factors` that `backward` gives. */
  readonly weights?: Record<string, tf.Tensor | undefined>;
  /** The outputs must be new tensors. The tensors in `save` are handed to `backward`. */
  forward(): { outputs: tf.Tensor[]; save?: tf.Tensor[] };
  backward(dys: Cotangents, saved: tf.Tensor[]): Derivatives;
}

/**
 * Runs a primitive, and records it if a tape is open. In a pass that records per-example gradients,
 * its weights go into the node's `perExample`. Under any other tape, such as that of `model.fit`,
 * they are ordinary inputs, whose gradient is the sum of the per-example ones.
 */
export function runPrimitive(primitive: Primitive): tf.Tensor[] {
  const taped = tapeDepth() > 0;
  let saved: tf.Tensor[] = [];
  const outputs = offTape(() =>
    tf.tidy(() => {
      const { outputs, save = [] } = primitive.forward();
      if (taped) saved = save.map((tensor) => tf.keep(alias(tensor)));
      return outputs;
    }),
  );
  if (!taped) return outputs;

  const backward = (dys: Cotangents): Derivatives => primitive.backward(dys, saved);
  const weights = Object.entries(primitive.weights ?? {}).filter(
    (entry): entry is [string, tf.Variable] => entry[1] !== undefined,
  );
  const recording = currentPass()?.recorded !== undefined;
  const recorded = weights.filter(([, weight]) => isRecorded(weight));
  const node: RecordedNode = {
    kernelName: primitive.name,
    inputs: recording ? primitive.inputs : { ...primitive.inputs, ...Object.fromEntries(weights) },
    outputs,
    saved,
    perExample:
      recorded.length > 0 ? { weights: Object.fromEntries(recorded), backward } : undefined,
    gradient(dys) {
      const { inputs, factors } = backward(dys);
      for (const [key, weight] of recording ? [] : weights) {
        inputs[key] = () => tf.sum(instantiate([factors![key]()], weight.shape), 0);
      }
      return inputs;
    },
  };
  addNode(node);
  return outputs;
}
