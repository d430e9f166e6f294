import type { Json } from '@privgrad/accounting';
import type * as tf from '@tensorflow/tfjs';

declare const privacy: unique symbol;

/** A value computed from private data, with no noise. It must not outlive its step. */
export type Raw<T> = T & { readonly [privacy]: 'raw' };

/** A value that has passed the noise stage and is on the ledger. Only the loop makes one. */
export type Released<T> = T & { readonly [privacy]: 'released' };

/** Anything but a {@link Raw} value: what may go into lasting state or reach the weights. */
export type NotRaw<T> = T & { readonly [privacy]?: 'released' };

/** Values by name. Gradients go by the name of their variable. */
export type Named<T> = Readonly<Record<string, T>>;

/** The shape of a tensor. */
export type Shape = readonly number[];

/** What a plugin needs in order to continue a run. Tensors stay the property of the caller. */
export type PluginState = Named<Json | NotRaw<tf.Tensor>>;

/** Marks a value as raw, so that the compiler keeps it out of state, hooks and updates. */
export function raw<T>(value: T): Raw<T> {
  return value as Raw<T>;
}
