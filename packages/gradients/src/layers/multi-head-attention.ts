import { checkNumber } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { attention } from '../blocks/attention';
import { dense } from '../blocks/dense';
import { type CallOptions, read } from '../rules/registry';
import type { LayerOptions } from './options';

/** Options of `multiHeadAttention`. */
export interface MultiHeadAttentionOptions extends LayerOptions {
  readonly numHeads: number;
  /** The width of one head. Unless set, it is the width of the input divided by `numHeads`. */
  readonly keyDim?: number;
  /** Hides the keys that come after each query. */
  readonly causal?: boolean;
  /** The dropout rate on the attention weights. */
  readonly dropout?: number;
  /** True unless set. */
  readonly useBias?: boolean;
}

interface Projection {
  readonly kernel: tf.LayerVariable;
  readonly bias?: tf.LayerVariable;
}

/**
 * Tells the inputs apart by order and rank: the query, then perhaps a context, then perhaps a mask.
 */
function splitInputs<T>(
  inputs: readonly T[],
  rankOf: (input: T) => number,
): { query: T; context: T; mask?: T } {
  const [query, ...rest] = inputs;
  const context = rest.length > 0 && rankOf(rest[0]) === 3 ? rest.shift()! : query;
  const mask = rest.shift();
  if (rankOf(query) !== 3 || rest.length > 0 || (mask && ![2, 3].includes(rankOf(mask)))) {
    throw new Error(
      'multiHeadAttention takes x, [x, mask], [query, context] or [query, context, mask]. ' +
        'Sequences are [batch, positions, width], and a mask is [batch, keys].',
    );
  }
  return { query, context, mask };
}

function shapesOf(shape: tf.Shape | tf.Shape[]): tf.Shape[] {
  return Array.isArray(shape[0]) ? (shape as tf.Shape[]) : [shape as tf.Shape];
}

/** Self- or cross-attention, with the four projections applied by building blocks. */
export class MultiHeadAttention extends tf.layers.Layer {
  static readonly className = 'PrivgradMultiHeadAttention';
  private readonly settings: {
    numHeads: number;
    keyDim: number | null;
    causal: boolean;
    dropout: number;
    useBias: boolean;
  };
  private projections: Projection[] = [];

  constructor(options: MultiHeadAttentionOptions) {
    super(options);
    const { numHeads, keyDim = null, causal = false, dropout = 0, useBias = true } = options;
    checkNumber('numHeads', numHeads, { whole: true, atLeast: 1 });
    checkNumber('keyDim', keyDim ?? 1, { whole: true, atLeast: 1 });
    checkNumber('dropout', dropout, { atLeast: 0, below: 1 });
    this.settings = { numHeads, keyDim, causal, dropout, useBias };
    this.supportsMasking = true;
  }

  override build(inputShape: tf.Shape | tf.Shape[]): void {
    const { numHeads, keyDim, useBias } = this.settings;
    const { query, context } = splitInputs(shapesOf(inputShape), (shape) => shape.length);
    const [width, contextWidth] = [query[2]!, context[2]!];
    const inner = keyDim ? numHeads * keyDim : width;
    if (inner % numHeads !== 0) {
      throw new Error(`${numHeads} heads cannot share out a width of ${width}. Set keyDim.`);
    }
    const project = (name: string, from: number, to: number): Projection => ({
      kernel: this.addWeight(
        `${name}/kernel`,
        [from, to],
        'float32',
        tf.initializers.glorotUniform({}),
      ),
      bias: useBias
        ? this.addWeight(`${name}/bias`, [to], 'float32', tf.initializers.zeros())
        : undefined,
    });
    this.projections = [
      project('query', width, inner),
      project('key', contextWidth, inner),
      project('value', contextWidth, inner),
      project('output', inner, width),
    ];
    this.built = true;
  }

  override computeOutputShape(inputShape: tf.Shape | tf.Shape[]): tf.Shape {
    return shapesOf(inputShape)[0];
  }

  override computeMask(_: tf.Tensor | tf.Tensor[], mask?: tf.Tensor | tf.Tensor[]): tf.Tensor {
    return [mask].flat()[0]!;
  }

  override call(inputs: tf.Tensor | tf.Tensor[], options: CallOptions = {}): tf.Tensor {
    const { numHeads: heads, causal, dropout } = this.settings;
    const { query, context, mask } = splitInputs([inputs].flat(), (x) => x.rank);
    // A mask from an earlier layer, such as an embedding with maskZero, describes the query. So it
    // applies to the keys only in self-attention.
    const [inherited] = [options.mask].flat();
    const masksKeys =
      context === query && inherited?.rank === 2 && inherited.shape[1] === query.shape[1];
    const project = (x: tf.Tensor, i: number): tf.Tensor =>
      dense(x, this.projections[i].kernel.read(), { bias: read(this.projections[i].bias) });
    return tf.tidy(() => {
      const attended = attention(project(query, 0), project(context, 1), project(context, 2), {
        heads,
        causal,
        mask: mask ?? (masksKeys ? inherited : undefined),
        dropout: options.training ? dropout : 0,
      });
      return project(attended, 3);
    });
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), ...this.settings };
  }
}
