// Translates the layers that have proved bounds into links, and refuses all others.
import { groupNormalization } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { type Link, activationLink, affineLink, fixedLink, normalisationLink } from './links';
import { cannotBound } from './refusal';

type Layer = tf.layers.Layer;

/** The parts of the allowed layers' configurations that the bounds depend on. */
interface Config {
  readonly activation?: string;
  readonly poolSize: number | number[];
  readonly strides: number | number[];
  readonly dilationRate?: number | number[];
  readonly padding: 'valid' | 'same' | 'causal';
  readonly dataFormat?: string;
  readonly maxValue?: number;
  readonly axis: number;
  readonly epsilon: number;
}

/** A layer with the sizes of one example's input and output. */
interface LayerInfo {
  readonly layer: Layer;
  readonly config: Config;
  readonly inputSize: number;
  readonly size: number;
  /** The output's size divided by its number of channels. */
  readonly positions: number;
  readonly rank: number;
  apply(x: tf.Tensor): tf.Tensor;
  weight(name: string): tf.Variable | undefined;
}

const product = (values: readonly number[]): number => values.reduce((a, b) => a * b, 1);

/** One number for each spatial axis. */
function perAxis(value: number | number[], { rank }: LayerInfo): number[] {
  return Array.from({ length: rank - 2 }, (_, i) => [value].flat()[i] ?? [value].flat()[0]);
}

/** The largest number of windows that can contain one input value. */
function overlapOf(window: number | number[], info: LayerInfo): number {
  const strides = perAxis(info.config.strides, info);
  return product(perAxis(window, info).map((size, i) => Math.ceil(size / strides[i])));
}

function activation(name: string | undefined, { layer, size }: LayerInfo): Link[] {
  if (name == null || name === 'linear') return [];
  const link = activationLink(name, size);
  if (link) return [link];
  const remedy = 'Change it to relu, relu6, elu, tanh or sigmoid';
  throw cannotBound(`the activation ${name} in ${layer.name}`, remedy);
}

function dense(info: LayerInfo): Link[] {
  const { positions, config, weight } = info;
  const kernel = weight('kernel')!;
  const [from, to] = kernel.shape;
  const multiply = (x: tf.Tensor): tf.Tensor =>
    tf.reshape(tf.matMul(tf.reshape(x, [-1, from]), kernel), [...x.shape.slice(0, -1), to]);
  return [
    affineLink({ kernel, bias: weight('bias'), positions, overlap: 1, multiply }),
    ...activation(config.activation, info),
  ];
}

function convolution(info: LayerInfo): Link[] {
  const { layer, positions, config, weight, rank } = info;
  const { padding, dilationRate = 1 } = config;
  if (padding === 'causal' || [dilationRate].flat().some((rate) => rate !== 1)) {
    throw cannotBound(`the dilated or causal layer ${layer.name}`, 'Use a plain convolution');
  }
  const kernel = weight('kernel')!;
  const [down, across] = perAxis(config.strides, info);
  const multiply = (x: tf.Tensor): tf.Tensor =>
    rank === 3
      ? tf.conv1d(x as tf.Tensor3D, kernel as tf.Tensor as tf.Tensor3D, down, padding)
      : tf.conv2d(x as tf.Tensor4D, kernel as tf.Tensor as tf.Tensor4D, [down, across], padding);
  const overlap = overlapOf(kernel.shape.slice(0, -2), info);
  return [
    affineLink({ kernel, bias: weight('bias'), positions, overlap, multiply }),
    ...activation(config.activation, info),
  ];
}

function maxPooling(info: LayerInfo): Link[] {
  return [fixedLink(info.apply, Math.sqrt(overlapOf(info.config.poolSize, info)))];
}

function averagePooling(info: LayerInfo): Link[] {
  const { poolSize, padding } = info.config;
  // A window at the edge of a padded image may average as little as one value.
  const averaged = padding === 'valid' ? product(perAxis(poolSize, info)) : 1;
  return [fixedLink(info.apply, Math.sqrt(overlapOf(poolSize, info) / averaged))];
}

function globalAverage({ apply, size, inputSize }: LayerInfo): Link[] {
  return [fixedLink(apply, Math.sqrt(size / inputSize))];
}

function rearrangement({ apply }: LayerInfo): Link[] {
  return [fixedLink(apply, 1)];
}

function relu(info: LayerInfo): Link[] {
  if (info.config.maxValue == null) return activation('relu', info);
  throw cannotBound(`${info.layer.name}, which has a maxValue`);
}

function softmax(info: LayerInfo): Link[] {
  if ([-1, info.rank - 1].includes(info.config.axis)) return activation('softmax', info);
  throw cannotBound(`${info.layer.name}, a softmax over an inner axis`, 'Use the last axis');
}

function groupNorm({ layer, config: { epsilon }, size, apply, weight }: LayerInfo): Link[] {
  if (!(epsilon >= 1e-6)) {
    throw cannotBound(`${layer.name}, whose epsilon is ${epsilon}`, 'Set it near 1');
  }
  const [gamma, beta] = [weight('gamma'), weight('beta')];
  return [normalisationLink({ epsilon, size, gamma, beta, apply })];
}

/**
 * The links of each allowed class. A subclass may compute anything, so the class must match
 * exactly.
 */
function allowedLayers(): Map<unknown, (info: LayerInfo) => Link[]> {
  const { layers } = tf;
  // Without a name, these throwaway layers would shift the automatic names of the user's layers.
  const named = (): { name: string } => ({ name: 'sample' });
  const conv = { ...named(), filters: 1, kernelSize: 1 };
  const samples: [Layer, (info: LayerInfo) => Link[]][] = [
    [layers.dense({ ...named(), units: 1 }), dense],
    [layers.conv1d({ ...conv }), convolution],
    [layers.conv2d({ ...conv }), convolution],
    [layers.maxPooling1d(named()), maxPooling],
    [layers.maxPooling2d(named()), maxPooling],
    [layers.averagePooling1d(named()), averagePooling],
    [layers.averagePooling2d(named()), averagePooling],
    [layers.globalAveragePooling1d(named()), globalAverage],
    [layers.globalAveragePooling2d(named()), globalAverage],
    [layers.flatten(named()), rearrangement],
    [layers.reshape({ ...named(), targetShape: [1] }), rearrangement],
    [layers.zeroPadding2d(named()), rearrangement],
    [layers.reLU(named()), relu],
    [layers.softmax(named()), softmax],
    [
      layers.activation({ ...named(), activation: 'relu' }),
      (info) => activation(info.config.activation, info),
    ],
    [groupNormalization({ ...named(), groups: 1 }), groupNorm],
  ];
  return new Map(samples.map(([layer, links]) => [layer.constructor, links]));
}

function infoOf(layer: Layer): LayerInfo {
  const [input, output] = [layer.input, layer.output].map(
    (tensor) => (tensor as tf.SymbolicTensor).shape.slice(1) as number[],
  );
  const config = layer.getConfig() as unknown as Config;
  if (![...input, ...output].every((length) => length > 0)) {
    throw cannotBound(`${layer.name}, whose shape is not fixed`, 'Give every axis a length');
  }
  if (config.dataFormat === 'channelsFirst') {
    throw cannotBound(`${layer.name}, which has its channels first`, 'Use channelsLast');
  }
  return {
    layer,
    config,
    inputSize: product(input),
    size: product(output),
    positions: product(output.slice(0, -1)),
    rank: input.length + 1,
    apply: (x) => layer.apply(x) as tf.Tensor,
    weight: (name) =>
      layer.weights.find(({ originalName }) => originalName.endsWith(`/${name}`))?.read() as
        tf.Variable | undefined,
  };
}

/** The operations of a model, in order. It throws unless the model is one chain of known layers. */
export function linksOf(model: tf.LayersModel): Link[] {
  if (model.inputs.length !== 1 || model.outputs.length !== 1) {
    throw cannotBound('a model with several inputs or outputs', 'Give it one of each');
  }
  const allowed = allowedLayers();
  const layers = model.layers.filter((layer) => layer !== model.inputs[0].sourceLayer);
  const seen = new Set<tf.Tensor>();
  let last = model.inputs[0];
  const links = layers.flatMap((layer) => {
    const linksFor = allowed.get(layer.constructor);
    if (!linksFor || Object.hasOwn(layer, 'call')) {
      const remedy = 'Keep to dense, convolution, pooling and group normalisation layers';
      throw cannotBound(`the ${layer.getClassName()} layer ${layer.name}`, remedy);
    }
    const weights = layer.weights.map((weight) => weight.read());
    if (layer.inboundNodes.length !== 1 || weights.some((weight) => seen.has(weight))) {
      throw cannotBound(`${layer.name}, which is used more than once`, 'Give each use its own');
    }
    if (layer.input !== last) {
      throw cannotBound(`a model that branches at ${layer.name}`, 'Make it one chain');
    }
    weights.forEach((weight) => seen.add(weight));
    last = layer.output as tf.SymbolicTensor;
    return linksFor(infoOf(layer));
  });
  if (last !== model.outputs[0] || last.shape.length !== 2) {
    throw cannotBound('this output', 'End the model with one score for each class');
  }
  return links;
}
