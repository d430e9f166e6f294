// The result of checking a model: whether it is refused, and whether it needs the one-example loop.
import { withCode } from '@privgrad/core';
import type * as tf from '@tensorflow/tfjs';

/** Why a model cannot be trained privately. */
export interface Refusal {
  /** The path of the layer at fault, if one is known. */
  readonly layer?: string;
  /** The cause and the remedy, worded to follow "cannot be trained privately:". */
  readonly reason: string;
}

/** What the checks of a model found. */
export interface Findings {
  readonly refusals: readonly Refusal[];
  /** If set, why the model needs the loop whichever of its variables are trained. */
  readonly unbatchable?: string;
  /** The variables that need the loop if they are trained, each with the reason. */
  readonly slow: ReadonlyMap<tf.Variable, string>;
  /** How much the tape's memory grows with each row of a batch. */
  readonly tapeBytesPerRow: number;
}

/** The error that tells the user of a refusal. */
export function refusalError({ layer, reason }: Refusal): Error {
  const subject = layer ? `The layer "${layer}"` : 'The model';
  const error = new Error(`${subject} cannot be trained privately: ${reason}.`);
  return withCode('PRIVGRAD_UNSAFE_MODEL', error);
}

/** Throws the first refusal, if there is one. */
export function throwIfRefused({ refusals: [refusal] }: Findings): void {
  if (refusal) throw refusalError(refusal);
}
