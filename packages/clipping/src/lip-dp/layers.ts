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
interface Facts {
  readonly layer: Layer;
  readonly config: Config;
  readonly inputSize: number;
  readonly size: number;
  /** The output's size over its channels. */
  readonly positions: number;
  readonly rank: number;
  apply(x: tf.Tensor): tf.Tensor;
  weight(name: string): tf.Variable | undefined;
}

const product = (values: readonly number[]): number => values.reduce((a, b) => a * b, 1);

/** One number for each spatial axis. */
function perAxis(value: number | number[], { rank }: Facts): number[] {
  return Array.from({ length: rank - 2 }, (_, i) => [value].flat()[i] ?? [value].flat()[0]);
}

/** At most how many windows hold the same value. */
function overlapOf(window: number | number[], facts: Facts): number {
  const strides = perAxis(facts.config.strides, facts);
  return product(perAxis(window, facts).map((size, i) => Math.ceil(size / strides[i])));
}

function activation(name: string | undefined, { layer, size }: Facts): Link[] {
  if (name == null || name === 'linear') return [];
  const link = activationLink(name, size);
  if (link) return [link];
  const remedy = 'Change it to relu, relu6, elu, tanh or sigmoid';
  throw cannotBound(`the activation ${name} in ${layer.name}`, remedy);
}

function dense(facts: Facts): Link[] {
  const { positions, config, weight } = facts;
  const kernel = weight('kernel')!;
  const [from, to] = kernel.shape;
  const multiply = (x: tf.Tensor): tf.Tensor =>
    tf.reshape(tf.matMul(tf.reshape(x, [-1, from]), kernel), [...x.shape.slice(0, -1), to]);
  return [
    affineLink({ kernel, bias: weight('bias'), positions, overlap: 1, multiply }),
    ...activation(config.activation, facts),
  ];
}

function convolution(facts: Facts): Link[] {
  const { layer, positions, config, weight, rank } = facts;
  const { padding, dilationRate = 1 } = config;
  if (padding === 'causal' || [dilationRate].flat().some((rate) => rate !== 1)) {
    throw cannotBound(`the dilated or causal layer ${layer.name}`, 'Use a plain convolution');
  }
  const kernel = weight('kernel')!;
  const [down, across] = perAxis(config.strides, facts);
  const multiply = (x: tf.Tensor): tf.Tensor =>
    rank === 3
      ? tf.conv1d(x as tf.Tensor3D, kernel as tf.Tensor as tf.Tensor3D, down, padding)
      : tf.conv2d(x as tf.Tensor4D, kernel as tf.Tensor as tf.Tensor4D, [down, across], padding);
  const overlap = overlapOf(kernel.shape.slice(0, -2), facts);
  return [
    affineLink({ kernel, bias: weight('bias'), positions, overlap, multiply }),
    ...activation(config.activation, facts),
  ];
}

function maxPooling(facts: Facts): Link[] {
  return [fixedLink(facts.apply, Math.sqrt(overlapOf(facts.config.poolSize, facts)))];
}

function averagePooling(facts: Facts): Link[] {
  const { poolSize, padding } = facts.config;
  // A window at the edge of a padded image may average as little as one value.
  const averaged = padding === 'valid' ? product(perAxis(poolSize, facts)) : 1;
  return [fixedLink(facts.apply, Math.sqrt(overlapOf(poolSize, facts) / averaged))];
}

function globalAverage({ apply, size, inputSize }: Facts): Link[] {
  return [fixedLink(apply, Math.sqrt(size / inputSize))];
}

function rearrangement({ apply }: Facts): Link[] {
  return [fixedLink(apply, 1)];
}

function relu(facts: Facts): Link[] {
  if (facts.config.maxValue == null) return activation('relu', facts);
  throw cannotBound(`${facts.layer.name}, which has a maxValue`);
}

function softmax(facts: Facts): Link[] {
  if ([-1, facts.rank - 1].includes(facts.config.axis)) return activation('softmax', facts);
  throw cannotBound(`${facts.layer.name}, a softmax over an inner axis`, 'Use the last axis');
}

function groupNorm({ layer, config: { epsilon }, size, apply, weight }: Facts): Link[] {
  if (!(epsilon >= 1e-6)) {
    throw cannotBound(`${layer.name}, whose epsilon is ${epsilon}`, 'Set it near 1');
  }
  const [gamma, beta] = [weight('gamma'), weight('beta')];
  return [normalisationLink({ epsilon, size, gamma, beta, apply })];
}

/** By exact class, since a subclass may compute anything. */
function allowedLayers(): Map<unknown, (facts: Facts) => Link[]> {
  const { layers } = tf;
  // A name keeps these throwaway layers from using up the automatic ones.
  const named = (): { name: string } => ({ name: 'sample' });
  const conv = { ...named(), filters: 1, kernelSize: 1 };
  const samples: [Layer, (facts: Facts) => Link[]][] = [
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
      (facts) => activation(facts.config.activation, facts),
    ],
    [groupNormalization({ ...named(), groups: 1 }), groupNorm],
  ];
  return new Map(samples.map(([layer, links]) => [layer.constructor, links]));
}

function factsOf(layer: Layer): Facts {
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
    return linksFor(factsOf(layer));
  });
  if (last !== model.outputs[0] || last.shape.length !== 2) {
    throw cannotBound('this output', 'End the model with one score for each class');
  }
  return links;
}
