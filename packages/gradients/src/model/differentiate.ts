// The two ways to put a forward pass on a tape: for per-example gradients through the building
// blocks, and for the ordinary gradient through the model's own code.
import type { Examples } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { backward } from '../autodiff/backward';
import type { PassContext } from '../autodiff/pass-context';
import { readAll } from '../autodiff/read-back';
import { type Tape, variablesOutsideBlocks, withTape } from '../autodiff/tape';
import type { Forward, ForwardResult } from './forward';

/** A batched forward pass, ready for a backward pass that gives per-example gradient factors. */
export interface Recording extends ForwardResult {
  readonly tape: Tape;
  /** The variables that ordinary operations used too, so that their factors are incomplete. */
  readonly outsideBlocks: readonly tf.Variable[];
}

/** Records a forward pass with all the rules. The recording is valid only inside `consume`. */
export function withRecording<T>(
  { forward, variables }: { forward: Forward; variables: readonly tf.Variable[] },
  examples: Examples,
  consume: (recording: Recording) => T,
): T {
  const lookupIds: PassContext['lookupIds'] = [];
  try {
    return withTape(
      () => forward(examples, { rules: 'all', recorded: new Set(variables), lookupIds }),
      (tape, result) => {
        readAll<Int32Array>(lookupIds.map(({ tensor }) => tensor)).forEach((values, i) => {
          lookupIds[i].values = values;
        });
        const outsideBlocks = variablesOutsideBlocks(tape, result.losses, variables);
        return consume({ ...result, tape, outsideBlocks });
      },
    );
  } finally {
    for (const { tensor } of lookupIds) tensor.dispose();
  }
}

/** Throws if the factors of a recording would miss a part of some variable's gradient. */
export function requireCompleteFactors({ outsideBlocks: [variable] }: Recording): void {
  if (!variable) return;
  throw new Error(
    `${variable.name} was used outside the building blocks, although it was not when the model was ` +
      "checked. Apply it through the blocks alone, or pass engine: 'loop'.",
  );
}

/** The gradient of the summed losses, by ordinary back-propagation through the model's own code. */
export function plainGradients(
  forward: Forward,
  variables: readonly tf.Variable[],
  examples: Examples,
): ForwardResult & { gradients: tf.Tensor[] } {
  return tf.tidy(() =>
    withTape(
      () => forward(examples, { rules: 'essential' }),
      (tape, { losses, outputs }) => {
        const found = backward(tape, losses, { sources: variables });
        return { losses, outputs, gradients: found.map((g, i) => g ?? tf.zerosLike(variables[i])) };
      },
    ),
  );
}
