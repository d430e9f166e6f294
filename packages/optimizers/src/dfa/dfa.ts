import { type Plugin, type Refusals, checkNumber, checkOptions } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { TensorStore } from '../store';
import { type Alignment, align } from './alignment';
import { boundsFor } from './bounds';
import { drawFeedback } from './feedback';
import { networkOf } from './network';
import { trunkOf } from './trunk';

/** Options of {@link dfa}. */
export interface DfaOptions {
  /** The largest L2 norm of one example's whole update; 1 unless set. */
  readonly clipNorm?: number;
  /** τ_e: the output error is clipped to this; a tenth of `clipNorm` unless set. */
  readonly errorNorm?: number;
  /** β: the spectral norm of each feedback matrix; 0.9 unless set. */
  readonly feedbackNorm?: number;
}

/** About how many float32 copies of a layer's values a step holds. */
const COPIES = 8;

/**
 * Direct feedback alignment: the output error reaches each hidden dense layer through a fixed
 * random matrix. Convolutions in front of the dense layers are trained by backpropagating the
 * first dense layer's signal, which is the paper's hybrid.
 *
 * Guarantee: one unit adds at most `clipNorm` to the sum, in L2 norm, for every input. The output
 * layer counts with gain 1, where the paper's formula gives it a hidden layer's gain.
 */
export function dfa(options: DfaOptions = {}): Plugin {
  checkOptions('dfa', options, ['clipNorm', 'errorNorm', 'feedbackNorm']);
  const { clipNorm = 1, errorNorm = clipNorm / 10, feedbackNorm = 0.9 } = options;
  const norms = { clipNorm, errorNorm, feedbackNorm };
  for (const [name, value] of Object.entries(norms)) checkNumber(name, value, { above: 0 });
  return {
    name: 'dfa',
    slots: ['clip'],
    settings: norms,
    refuses: {
      'adaptive-clip': "dfa computes no gradient norms to adapt to. Set dfa's clipNorm instead.",
    } satisfies Refusals,
    setup(context) {
      const network = networkOf(context.objective);
      const { head, trunk: front } = network;
      const trunk = trunkOf(network, context);
      const bounds = boundsFor(head, trunk.layers, context.objective.variables, norms);
      const widths = head.map(({ kernel }) => kernel.shape[1]!);
      const store = new TensorStore();
      tf.tidy(() =>
        widths.slice(0, -1).forEach((units, i) => {
          const random = context.random.fork(`feedback/${i}`);
          store.set(`feedback/${i}`, drawFeedback(widths.at(-1)!, units, feedbackNorm, random));
        }),
      );
      const feedback: Alignment['feedback'] = (layer) => store.get(`feedback/${layer}`)!;
      const values = [...head.map(({ kernel }) => kernel.shape[0]), ...widths].reduce(
        (sum, width) => sum + COPIES * width,
        front.reduce((sum, layer) => sum + sizeOfRow(layer), 0),
      );
      return {
        notes: [`Updates came from direct feedback alignment, each of norm at most ${clipNorm}.`],
        clip: {
          abilities: ['padding', 'many-rows-per-unit', 'clip-schedule'],
          bytesPerRow: 4 * values + trunk.bytesPerRow,
          sums: ({ variables, clipFactor }) => [
            {
              name: 'gradient',
              shapes: Object.fromEntries(variables.map(({ name, shape }) => [name, shape])),
              bound: clipNorm * clipFactor,
            },
          ],
          clip(chunk, step) {
            const { sums, ...seen } = align({ network, trunk, bounds, feedback }, chunk, step);
            return { ...seen, sums: { gradient: sums } };
          },
        },
        save: () => store.save(),
        restore: (state) => store.restore(state),
        dispose: () => store.dispose(),
      };
    },
  };
}

function sizeOfRow(layer: tf.layers.Layer): number {
  const { shape } = layer.getOutputAt(0) as tf.SymbolicTensor;
  return tf.util.sizeFromShape(shape.slice(1).map((size) => size ?? 1));
}
