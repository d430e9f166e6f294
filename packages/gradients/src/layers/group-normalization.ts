import { checkNumber } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { rescale, standardize } from '../blocks/normalize';
import { read } from '../rules/registry';
import type { LayerOptions } from './options';

/** Options of `groupNormalization`. */
export interface GroupNormalizationOptions extends LayerOptions {
  /** How many groups the channels fall into. It must divide their number. */
  readonly groups: number;
  /** The axis of the channels. The last unless set. */
  readonly axis?: number;
  /** Added to the variance. 0.001 unless set. */
  readonly epsilon?: number;
  /** Whether each channel has a trained offset, `beta`. True unless set. */
  readonly center?: boolean;
  /** Whether each channel has a trained factor, `gamma`. True unless set. */
  readonly scale?: boolean;
}

/** Normalises each example by its own statistics, and so can replace batch normalisation. */
export class GroupNormalization extends tf.layers.Layer {
  static readonly className = 'PrivgradGroupNormalization';
  private readonly settings: Required<Omit<GroupNormalizationOptions, keyof LayerOptions>>;
  private gamma?: tf.LayerVariable;
  private beta?: tf.LayerVariable;

  constructor(options: GroupNormalizationOptions) {
    super(options);
    const { groups, axis = -1, epsilon = 1e-3, center = true, scale = true } = options;
    checkNumber('groups', groups, { whole: true, atLeast: 1 });
    checkNumber('epsilon', epsilon, { above: 0 });
    this.settings = { groups, axis, epsilon, center, scale };
    this.supportsMasking = true;
  }

  override build(inputShape: tf.Shape | tf.Shape[]): void {
    const { groups, axis, center, scale } = this.settings;
    const shape = inputShape.flat();
    const channels = shape.at(axis);
    if (!channels || axis % shape.length === 0 || channels % groups !== 0) {
      throw new Error(
        `The layer "${this.name}" cannot split axis ${axis} of [${shape}] into ${groups} groups. ` +
          'Choose the axis of the channels, and a number of groups that divides its length.',
      );
    }
    if (scale) this.gamma = this.addWeight('gamma', [channels], 'float32', tf.initializers.ones());
    if (center) this.beta = this.addWeight('beta', [channels], 'float32', tf.initializers.zeros());
    this.built = true;
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    const { groups, axis, epsilon } = this.settings;
    const [x] = [inputs].flat();
    const channelAxis = (axis + x.rank) % x.rank;
    const order = [...[...x.shape.keys()].filter((a) => a !== channelAxis), channelAxis];
    const moved = channelAxis !== x.rank - 1;
    return tf.tidy(() => {
      const channelsLast = moved ? tf.transpose(x, order) : x;
      const grouped = tf.reshape(channelsLast, [
        x.shape[0],
        -1,
        groups,
        x.shape[channelAxis]! / groups,
      ]);
      const standardized = tf.reshape(standardize(grouped, [1, 3], epsilon), channelsLast.shape);
      const y = rescale(standardized, read(this.gamma), read(this.beta));
      return moved ? tf.transpose(y, tf.backend_util.getUndoAxesPermutation(order)) : y;
    });
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), ...this.settings };
  }
}
