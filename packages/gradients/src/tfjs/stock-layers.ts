// The fields that the rules read from the layers that come with TensorFlow.js. It exports neither
// these classes nor these fields, so their types are declared here.
import type * as tf from '@tensorflow/tfjs';
import type { Layer } from './layers';

export interface Activation {
  apply(x: tf.Tensor): tf.Tensor;
  getClassName(): string;
}

/** A dense layer, and the base of the convolutions. */
export interface AffineLayer extends Layer {
  readonly kernel: tf.LayerVariable;
  readonly bias: tf.LayerVariable | null;
  readonly activation: Activation | null;
}

export interface ConvLayer extends AffineLayer {
  readonly strides: number[];
  readonly padding: 'same' | 'valid' | 'causal';
  readonly dataFormat: 'channelsFirst' | 'channelsLast';
  readonly dilationRate: number | number[];
  /** Depthwise and separable convolutions have this in place of `kernel`. */
  readonly depthwiseKernel: tf.LayerVariable;
  /** Only in a separable convolution. */
  readonly pointwiseKernel: tf.LayerVariable;
}

export interface EmbeddingLayer extends Layer {
  readonly embeddings: tf.LayerVariable;
}

export interface LayerNormLayer extends Layer {
  /** Once the layer is built, none of these is negative. */
  readonly axis: number[];
  readonly epsilon: number;
  readonly gamma: tf.LayerVariable | null;
  readonly beta: tf.LayerVariable | null;
}

export interface PreluLayer extends Layer {
  readonly alpha: tf.LayerVariable;
}

/** Gaussian dropout, and the base of the other kinds. */
export interface RateLayer extends Layer {
  readonly rate: number;
}

export interface DropoutLayer extends RateLayer {
  getNoiseShape(x: tf.Tensor): number[] | null;
}

export interface AlphaDropoutLayer extends RateLayer {
  readonly noiseShape?: number[];
}

export interface GaussianNoiseLayer extends Layer {
  readonly stddev: number;
}

/** A simple, LSTM or GRU cell, or a stack of them. */
export interface Cell extends Layer {
  readonly units: number;
  readonly kernel: tf.LayerVariable;
  readonly recurrentKernel: tf.LayerVariable;
  readonly bias: tf.LayerVariable | null;
  readonly activation: Activation;
  readonly recurrentActivation: Activation;
  readonly dropout: number;
  readonly recurrentDropout: number;
  /** Set if the user has supplied a function that draws the masks. */
  readonly dropoutFunc?: unknown;
  /** Only in a stack. */
  readonly cells?: Cell[];
}

export interface RecurrentLayer extends Layer {
  readonly cell: Cell;
  readonly goBackwards: boolean;
  readonly returnSequences: boolean;
  readonly returnState: boolean;
}

export interface TimeDistributedLayer extends Layer {
  readonly layer: Layer;
}
