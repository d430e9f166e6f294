import { blocks } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { type Architecture, type BlockPart, storedName } from './architecture';

/** How the tokens' vectors become one: their mean, the first token's, or not at all. */
export type Pooling = 'mean' | 'first' | 'none';

/** Everything that decides the layer. */
type EncoderSettings = {
  readonly architecture: Architecture;
  readonly pooling: Pooling;
  /** The rank of the trained updates of the query and value; 0 for none. */
  readonly loraRank: number;
};

/** A weight, and how a safetensors file holds it. */
export interface Stored {
  readonly weight: tf.LayerVariable;
  /** PyTorch keeps a dense kernel as [outputs, inputs]. */
  readonly transposed?: boolean;
  /** LoRA's two factors, whose product belongs to the weight. */
  readonly update?: readonly [tf.LayerVariable, tf.LayerVariable];
}

type Part = (x: tf.Tensor) => tf.Tensor;

/** A BERT-family encoder, from token ids to vectors. Its building blocks keep it on the fast path. */
export class EncoderLayer extends tf.layers.Layer {
  static readonly className = 'PrivgradEncoder';
  /** By the names in a safetensors file. */
  readonly stored = new Map<string, Stored>();
  private readonly settings: EncoderSettings;
  private embed!: (ids: tf.Tensor, mask: tf.Tensor) => tf.Tensor;
  private parts: Readonly<Record<BlockPart, Part>>[] = [];

  constructor({ settings, ...options }: { settings: string; name?: string }) {
    super(options);
    // Kept as text, since saving a model rewrites the keys and strings of a nested configuration.
    this.settings = JSON.parse(settings);
  }

  private add(name: string, shape: number[], fill: 'zeros' | 'ones' = 'zeros'): tf.LayerVariable {
    const trainable = this.settings.loraRank === 0;
    return this.addWeight(
      name.replaceAll('.', '/'),
      shape,
      'float32',
      tf.initializers[fill](),
      undefined,
      trainable,
    );
  }

  private table(name: string, rows: number): Part {
    const weight = this.add(`embeddings.${name}`, [rows, this.settings.architecture.width]);
    this.stored.set(`embeddings.${name}.weight`, { weight });
    return (ids) => blocks.lookup(ids, weight.read());
  }

  private norm(name: string): Part {
    const { width, epsilon } = this.settings.architecture;
    const [gamma, beta] = [
      this.add(`${name}.gamma`, [width], 'ones'),
      this.add(`${name}.beta`, [width]),
    ];
    this.stored.set(`${name}.weight`, { weight: gamma }).set(`${name}.bias`, { weight: beta });
    return (x) => blocks.layerNorm(x, { gamma: gamma.read(), beta: beta.read(), epsilon });
  }

  private dense(name: string, from: number, to: number, rank = 0): Part {
    const [kernel, bias] = [this.add(`${name}.kernel`, [from, to]), this.add(`${name}.bias`, [to])];
    const path = name.replaceAll('.', '/');
    const update: Stored['update'] =
      rank === 0
        ? undefined
        : [
            this.addWeight(
              `${path}/lora_a`,
              [from, rank],
              'float32',
              tf.initializers.glorotUniform({}),
            ),
            this.addWeight(`${path}/lora_b`, [rank, to], 'float32', tf.initializers.zeros()),
          ];
    this.stored.set(`${name}.weight`, { weight: kernel, transposed: true, update });
    this.stored.set(`${name}.bias`, { weight: bias });
    return (x) => {
      const y = blocks.dense(x, kernel.read(), { bias: bias.read() });
      return update
        ? tf.add(y, blocks.dense(blocks.dense(x, update[0].read()), update[1].read()))
        : y;
    };
  }

  override build(): void {
    const { architecture, loraRank } = this.settings;
    const { family, vocabulary, positions, tokenTypes, width, inner, padId } = architecture;
    const word = this.table('word_embeddings', vocabulary);
    const position = this.table('position_embeddings', positions);
    const type = tokenTypes > 0 ? this.table('token_type_embeddings', tokenTypes) : undefined;
    const norm = this.norm('embeddings.LayerNorm');
    this.embed = (ids, mask) => {
      const places =
        family === 'roberta'
          ? tf.add(tf.mul(tf.cumsum(mask, 1), mask), padId)
          : tf.broadcastTo(tf.range(0, ids.shape[1]!), ids.shape);
      const sum = tf.add(word(ids), position(tf.cast(places, 'int32')));
      return norm(type ? tf.add(sum, type(tf.zeros([ids.shape[0], 1], 'int32'))) : sum);
    };
    this.parts = Array.from({ length: architecture.blocks }, (_, block) => {
      const name = (part: BlockPart): string => storedName(architecture, block, part);
      return {
        query: this.dense(name('query'), width, width, loraRank),
        key: this.dense(name('key'), width, width),
        value: this.dense(name('value'), width, width, loraRank),
        mix: this.dense(name('mix'), width, width),
        mixNorm: this.norm(name('mixNorm')),
        widen: this.dense(name('widen'), width, inner),
        narrow: this.dense(name('narrow'), inner, width),
        norm: this.norm(name('norm')),
      };
    });
    this.built = true;
  }

  override computeOutputShape(shape: tf.Shape | tf.Shape[]): tf.Shape {
    const [rows, length] = shape.flat();
    const { pooling, architecture } = this.settings;
    return pooling === 'none' ? [rows, length, architecture.width] : [rows, architecture.width];
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    const [ids] = [inputs].flat();
    const { pooling, architecture } = this.settings;
    return tf.tidy(() => {
      const mask = tf.cast(tf.notEqual(ids, architecture.padId), 'float32');
      let x = this.embed(ids, mask);
      for (const { query, key, value, mix, mixNorm, widen, narrow, norm } of this.parts) {
        const before = x;
        x = tf.tidy(() => {
          const seen = blocks.attention(query(before), key(before), value(before), {
            heads: architecture.heads,
            mask,
          });
          const mixed = mixNorm(tf.add(before, mix(seen)));
          return norm(tf.add(mixed, narrow(blocks.gelu(widen(mixed)))));
        });
        before.dispose();
      }
      if (pooling === 'none') return x;
      if (pooling === 'first') return tf.squeeze(tf.slice(x, [0, 0, 0], [-1, 1, -1]), [1]);
      const shares = tf.div(mask, tf.maximum(tf.sum(mask, 1, true), 1));
      return tf.squeeze(tf.matMul(tf.expandDims(shares, 1), x), [1]);
    });
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), settings: JSON.stringify(this.settings) };
  }
}

/** Lets `tf.loadLayersModel` read a model that holds an encoder. Making an encoder does so too. */
export function registerEncoder(): void {
  tf.serialization.SerializationMap.register<tf.layers.Layer>(EncoderLayer);
}
