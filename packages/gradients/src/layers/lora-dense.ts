import { checkNumber } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { dense } from '../blocks/dense';
import { activate } from '../rules/basic';
import type { Activation } from '../tfjs/stock-layers';
import { SAMPLE, read } from '../rules/registry';
import type { LayerOptions } from './options';

/** Options of `loraDense`. */
export interface LoraDenseOptions extends LayerOptions {
  readonly units: number;
  /** The rank of the trained update. */
  readonly rank: number;
  /** The update is multiplied by `alpha / rank`. It equals `rank` unless set. */
  readonly alpha?: number;
  readonly activation?: Parameters<typeof tf.layers.activation>[0]['activation'];
  /** Whether there is a frozen bias. True unless set. */
  readonly useBias?: boolean;
}

/**
 * Low-rank adaptation: x·kernel + bias + (alpha / rank)·x·lora_a·lora_b. Kernel and bias are
 * frozen.
 */
export class LoraDense extends tf.layers.Layer {
  static readonly className = 'PrivgradLoraDense';
  private readonly settings: Required<Omit<LoraDenseOptions, keyof LayerOptions>>;
  private readonly activation: Activation;
  private down!: tf.LayerVariable;
  private up!: tf.LayerVariable;
  private kernel!: tf.LayerVariable;
  private bias?: tf.LayerVariable;

  constructor(options: LoraDenseOptions) {
    super(options);
    const { units, rank, alpha = rank, activation = 'linear', useBias = true } = options;
    checkNumber('units', units, { whole: true, atLeast: 1 });
    checkNumber('rank', rank, { whole: true, atLeast: 1 });
    checkNumber('alpha', alpha, { above: 0 });
    this.settings = { units, rank, alpha, activation, useBias };
    // A layer is the only public way to look an activation up by its name.
    this.activation = tf.layers.activation({ ...SAMPLE, activation }).activation;
    this.supportsMasking = true;
  }

  override build(inputShape: tf.Shape | tf.Shape[]): void {
    const { units, rank, useBias } = this.settings;
    const width = inputShape.flat().at(-1)!;
    const [random, zeros] = [tf.initializers.glorotUniform({}), tf.initializers.zeros()];
    this.down = this.addWeight('lora_a', [width, rank], 'float32', random);
    this.up = this.addWeight('lora_b', [rank, units], 'float32', zeros);
    this.kernel = this.addWeight('kernel', [width, units], 'float32', random, undefined, false);
    if (useBias) this.bias = this.addWeight('bias', [units], 'float32', zeros, undefined, false);
    this.built = true;
  }

  override computeOutputShape(inputShape: tf.Shape | tf.Shape[]): tf.Shape {
    return [...inputShape.flat().slice(0, -1), this.settings.units];
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    const [x] = [inputs].flat();
    return tf.tidy(() => {
      const lowRank = tf.mul(dense(x, this.down.read()), this.settings.alpha / this.settings.rank);
      const base = dense(x, this.kernel.read(), { bias: read(this.bias) });
      return activate(tf.add(base, dense(lowRank, this.up.read())), this.activation);
    });
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), ...this.settings };
  }
}
