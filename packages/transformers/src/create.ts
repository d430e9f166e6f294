import { checkNumber, checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type Architecture, type EncoderConfig, architectureOf } from './architecture';
import { EncoderLayer, type Pooling, type Stored, registerEncoder } from './encoder-layer';

/** What to build around an encoder. */
export interface EncoderOptions {
  /** Adds a softmax head named `classifier` for this many classes. */
  readonly classes?: number;
  /** Texts are cut or padded to this many tokens; 128 unless set. */
  readonly maxLength?: number;
  /** `mean` unless set. `none` gives a vector for each token, and takes no head. */
  readonly pooling?: Pooling;
  /** Freezes the encoder, and trains updates of this rank to its queries and values (LoRA). */
  readonly loraRank?: number;
}

/** A model whose weights are still to be filled. */
export interface Built {
  readonly model: tf.LayersModel;
  readonly architecture: Architecture;
  readonly maxLength: number;
  readonly pooling: Pooling;
  readonly encoder: ReadonlyMap<string, Stored>;
  readonly head: ReadonlyMap<string, Stored>;
}

/** Checks the options and builds the model. */
export function build(config: EncoderConfig, options: EncoderOptions): Built {
  checkOptions('An encoder', options, ['classes', 'maxLength', 'pooling', 'loraRank']);
  const architecture = architectureOf(config);
  const longest = architecture.positions - architecture.firstPosition;
  const { classes, maxLength = Math.min(128, longest), pooling = 'mean', loraRank = 0 } = options;
  checkNumber('maxLength', maxLength, { whole: true, atLeast: 2, atMost: longest });
  checkNumber('loraRank', loraRank, { whole: true, atLeast: 0 });
  if (classes !== undefined) checkNumber('classes', classes, { whole: true, atLeast: 2 });
  if (!['mean', 'first', ...(classes ? [] : ['none'])].includes(pooling)) {
    throw new RangeError(
      `pooling must be "mean", "first" or, with no classes, "none"; not ${pooling}.`,
    );
  }
  registerEncoder();
  const layer = new EncoderLayer({
    name: 'encoder',
    settings: JSON.stringify({ architecture, pooling, loraRank }),
  });
  const ids = tf.input({ shape: [maxLength], dtype: 'int32', name: 'ids' });
  let output = layer.apply(ids) as tf.SymbolicTensor;
  const head = new Map<string, Stored>();
  if (classes) {
    const kernelInitializer = tf.initializers.randomNormal({ stddev: 0.02 });
    const dense = tf.layers.dense({
      name: 'classifier',
      units: classes,
      activation: 'softmax',
      kernelInitializer,
    });
    output = dense.apply(output) as tf.SymbolicTensor;
    head.set('classifier.weight', { weight: dense.weights[0], transposed: true });
    head.set('classifier.bias', { weight: dense.weights[1] });
  }
  const model = tf.model({ inputs: ids, outputs: output });
  return { model, architecture, maxLength, pooling, encoder: layer.stored, head };
}

/** An encoder with random weights, from the contents of a `config.json`. Its input is token ids. */
export function createEncoder(config: EncoderConfig, options: EncoderOptions = {}): tf.LayersModel {
  const { model, encoder } = build(config, options);
  for (const { weight } of encoder.values()) {
    if (weight.shape.length === 2)
      tf.tidy(() => void weight.write(tf.randomUniform(weight.shape as number[], -0.035, 0.035)));
  }
  return model;
}
