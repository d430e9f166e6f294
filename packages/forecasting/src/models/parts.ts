import * as tf from '@tensorflow/tfjs';

/** The shapes of one row of a forecasting model. */
export interface ModelShapes {
  /** The first input: [contextLength, channels], scaled. */
  readonly context: [number, number];
  /** The second input, which a model may leave out: [horizon, features]. */
  readonly future: [number, number];
  /** [horizon, channels × the head's size]. */
  readonly output: [number, number];
}

/** The sizes of a built-in model. */
export type ModelSize = {
  /** Hidden units; for DLinear, the length of the moving average. */
  readonly width: number;
  /** Hidden layers or encoder blocks. DLinear has none. */
  readonly depth: number;
  /** How many features the context gives to each forecast step. DeepAR passes its whole state. */
  readonly stepWidth: number;
};

/** What a built-in model is made from. */
export interface Blueprint extends ModelShapes, ModelSize {
  /** A fresh initialiser for a kernel. */
  initializer(): ReturnType<typeof tf.initializers.glorotUniform>;
}

export type Node = tf.SymbolicTensor;

/** Applies layers one after another. */
export function chain(input: Node | Node[], ...layers: tf.layers.Layer[]): Node {
  return layers.reduce((x, layer) => layer.apply(x) as Node, input) as Node;
}

export function dense(plan: Blueprint, units: number, activation?: 'relu'): tf.layers.Layer {
  return tf.layers.dense({ units, activation, kernelInitializer: plan.initializer() });
}

/** Swaps the two axes of a row. */
export const swap = (): tf.layers.Layer => tf.layers.permute({ dims: [2, 1] });

/** Keeps the entries `from` to `to` − 1 of a row's first axis. */
export function keep(x: Node, from: number, to: number): Node {
  const [length, width] = x.shape.slice(1) as number[];
  return chain(
    x,
    tf.layers.reshape({ targetShape: [length, width, 1] }),
    tf.layers.cropping2D({
      cropping: [
        [from, length - to],
        [0, 0],
      ],
    }),
    tf.layers.reshape({ targetShape: [to - from, width] }),
  );
}

/**
 * The last layer of every model. All forecast steps share it, and it sees their lags directly: few
 * weights with much signal each, which is what learns under noise. It starts at zero, so that
 * training begins from the scaling's own forecast.
 */
export function outputLayer({ output }: Blueprint): tf.layers.Layer {
  return tf.layers.dense({ units: output[1], kernelInitializer: 'zeros' });
}

/** A model that forecasts all steps at once. `trunk` gives stepWidth features a step and channel. */
export function directModel(
  plan: Blueprint,
  trunk: (context: Node, future: Node) => Node,
): tf.LayersModel {
  const [context, future] = [tf.input({ shape: plan.context }), tf.input({ shape: plan.future })];
  const steps = chain(
    trunk(context, future),
    tf.layers.reshape({ targetShape: [plan.context[1] * plan.stepWidth, plan.future[0]] }),
    swap(),
  );
  const outputs = chain([steps, future], tf.layers.concatenate(), outputLayer(plan));
  return tf.model({ inputs: [context, future], outputs });
}
