import { adaSig, groupClip } from '@privgrad/clipping';
import type { Plugin } from '@privgrad/core';
import { discreteNoise } from '@privgrad/discrete-noise';
import { multiHeadAttention } from '@privgrad/gradients';
import { biasOnly } from '@privgrad/optimizers';
import { createEncoder } from '@privgrad/transformers';
import * as tf from '@tensorflow/tfjs';

const { layers } = tf;

/** A model to time. `bench/peers/models.py` has the same ones for PyTorch. */
interface Case {
  model(): tf.LayersModel | Promise<tf.LayersModel>;
  /** Made-up inputs. */
  inputs(rows: number): tf.Tensor | tf.Tensor[];
  readonly classes: number;
  /** The multiply-adds in the matrix products of one row's forward and backward pass. */
  readonly multiplyAdds?: number;
  /** Set it if jax_privacy has the case too. */
  readonly inJax?: boolean;
  /** 256 unless set. */
  readonly batchSize?: number;
  /** Poisson sampling and flat clipping fill the slots that these leave. */
  plugins?(): Plugin[];
  /** Set it if the peers have no such case. */
  readonly oursOnly?: boolean;
}

const head = (units: number): tf.layers.Layer => layers.dense({ units, activation: 'softmax' });
const pixels =
  (...shape: number[]) =>
  (rows: number) =>
    tf.randomUniform([rows, ...shape]);
const tokens = (vocabulary: number) => (rows: number) =>
  tf.randomUniformInt([rows, 64], 0, vocabulary);

const mlp: Case = {
  multiplyAdds: 2 * 784 * 1000 + 3 * 1000 * 10,
  inJax: true,
  classes: 10,
  inputs: pixels(784),
  model: () =>
    tf.sequential({
      layers: [layers.dense({ units: 1000, activation: 'relu', inputShape: [784] }), head(10)],
    }),
};

const cnn: Case = {
  multiplyAdds: 2 * 169 * 64 * 16 + 3 * (25 * 256 * 32 + 512 * 32 + 32 * 10),
  inJax: true,
  classes: 10,
  inputs: pixels(28, 28, 1),
  model: () =>
    tf.sequential({
      layers: [
        layers.zeroPadding2d({ padding: 2, inputShape: [28, 28, 1] }),
        layers.conv2d({ filters: 16, kernelSize: 8, strides: 2, activation: 'tanh' }),
        layers.maxPooling2d({ poolSize: 2, strides: 1 }),
        layers.conv2d({ filters: 32, kernelSize: 4, strides: 2, activation: 'tanh' }),
        layers.maxPooling2d({ poolSize: 2, strides: 1 }),
        layers.flatten(),
        layers.dense({ units: 32, activation: 'tanh' }),
        head(10),
      ],
    }),
};

const lstm: Case = {
  multiplyAdds: 28 * 512 * (2 * 28 + 3 * 128),
  classes: 10,
  inputs: pixels(28, 28),
  model: () =>
    tf.sequential({
      layers: [
        layers.lstm({
          units: 128,
          recurrentActivation: 'sigmoid',
          recurrentInitializer: 'glorotUniform',
          inputShape: [28, 28],
        }),
        head(10),
      ],
    }),
};

const embedding: Case = {
  classes: 2,
  inputs: tokens(10_000),
  model: () =>
    tf.sequential({
      layers: [
        layers.embedding({ inputDim: 10_000, outputDim: 64, inputLength: 64 }),
        layers.globalAveragePooling1d({}),
        head(2),
      ],
    }),
};

const transformer: Case = {
  multiplyAdds: 3 * 2 * 64 * 128 * (4 * 128 + 2 * 512 + 2 * 64),
  classes: 2,
  inputs: tokens(1000),
  model() {
    const through = (layer: tf.layers.Layer, x: unknown): tf.SymbolicTensor =>
      layer.apply(x as tf.SymbolicTensor) as tf.SymbolicTensor;
    const residual = (x: tf.SymbolicTensor, change: tf.SymbolicTensor): tf.SymbolicTensor =>
      through(layers.layerNormalization(), through(layers.add(), [x, change]));
    const input = tf.input({ shape: [64] });
    let x = through(layers.embedding({ inputDim: 1000, outputDim: 128 }), input);
    for (let block = 0; block < 2; block++) {
      x = residual(x, through(multiHeadAttention({ numHeads: 4, keyDim: 32 }), x));
      const wide = through(layers.dense({ units: 512, activation: 'relu' }), x);
      x = residual(x, through(layers.dense({ units: 128 }), wide));
    }
    const output = through(head(2), through(layers.globalAveragePooling1d({}), x));
    return tf.model({ inputs: input, outputs: output });
  },
};

/** Random weights in the shape of all-MiniLM-L6-v2. Without privacy, all of them are trained. */
const minilm: Case = {
  multiplyAdds: 6 * 64 * 384 * (2 * (4 * 384 + 2 * 1536) + 3 * 2 * 64),
  classes: 2,
  batchSize: 32,
  inputs: tokens(30_522),
  plugins: () => [biasOnly({ also: ['classifier'] })],
  model: () =>
    createEncoder(
      {
        model_type: 'bert',
        vocab_size: 30_522,
        max_position_embeddings: 512,
        hidden_size: 384,
        num_hidden_layers: 6,
        num_attention_heads: 12,
        intermediate_size: 1536,
      },
      { classes: 2, maxLength: 64 },
    ),
};

/** The training cases, by name. */
export const CASES: Readonly<Record<string, Case>> = {
  mlp,
  cnn,
  lstm,
  embedding,
  transformer,
  'minilm-bitfit': minilm,
  'mlp-bitfit': { ...mlp, oursOnly: true, plugins: () => [biasOnly()] },
  'cnn-bitfit': { ...cnn, oursOnly: true, plugins: () => [biasOnly()] },
  'mlp-adasig': { ...mlp, oursOnly: true, plugins: () => [adaSig()] },
  'cnn-discrete': { ...cnn, oursOnly: true, plugins: () => [discreteNoise()] },
  'cnn-adasig': { ...cnn, oursOnly: true, plugins: () => [adaSig()] },
};

/** 24 dense layers of width 256, on 16 positions. */
const deep: Case = {
  classes: 10,
  inputs: pixels(16, 256),
  model: () =>
    tf.sequential({
      layers: [
        layers.inputLayer({ inputShape: [16, 256] }),
        ...Array.from({ length: 24 }, () => layers.dense({ units: 256, activation: 'relu' })),
        layers.globalAveragePooling1d({}),
        head(10),
      ],
    }),
};

/** The cases that only the suite `scaling` runs. */
export const DEEP_CASES: Readonly<Record<string, Case>> = {
  deep,
  'deep-layerwise': { ...deep, plugins: () => [groupClip({ groups: 'layer' })] },
};
