import type * as tf from '@tensorflow/tfjs';
import type { DenseLayer } from './network';

/** The settings from which the bounds follow. */
type Norms = {
  readonly clipNorm: number;
  readonly errorNorm: number;
  readonly feedbackNorm: number;
};

/** Limits on the parts of one example's update, which together keep it within `clipNorm`. */
export interface Bounds {
  /** τ_h: on each dense layer's input. */
  readonly input: number;
  /** On the signal of each dense layer: γβτ_e, and τ_e for the output layer. */
  readonly signals: readonly number[];
  /** On the gradient of each trained trunk layer. */
  readonly trunkLayer: number;
}

/**
 * A dense layer's update is input × signal for the kernel and the signal for the bias, so its
 * squared norm is at most signal²·(τ_h² + 1). This solves for τ_h. Of L trained layers, each trunk
 * layer gets 1/L of the squared bound, and the dense layers share the rest.
 */
export function boundsFor(
  head: readonly DenseLayer[],
  trunkLayers: number,
  trained: readonly tf.Variable[],
  { clipNorm, errorNorm, feedbackNorm }: Norms,
): Bounds {
  const signals = head.map(({ slope }, i) =>
    i === head.length - 1 ? errorNorm : slope * feedbackNorm * errorNorm,
  );
  const isTrained = (variable?: tf.Variable): boolean => !!variable && trained.includes(variable);
  const squares = (part: 'kernel' | 'bias'): number =>
    head.reduce((sum, layer, i) => sum + (isTrained(layer[part]) ? signals[i] ** 2 : 0), 0);
  const denseLayers = head.filter(
    ({ kernel, bias }) => isTrained(kernel) || isTrained(bias),
  ).length;
  const perLayer = clipNorm ** 2 / (denseLayers + trunkLayers);
  const room = denseLayers * perLayer - squares('bias');
  if (denseLayers > 0 && !(room > 0)) {
    throw new RangeError(
      `With errorNorm ${errorNorm}, the biases alone would use up dfa's clipNorm of ${clipNorm}. ` +
        'Lower errorNorm or feedbackNorm, or raise clipNorm.',
    );
  }
  const input = squares('kernel') > 0 ? Math.sqrt(room / squares('kernel')) : 0;
  return { input, signals, trunkLayer: Math.sqrt(perLayer) };
}
