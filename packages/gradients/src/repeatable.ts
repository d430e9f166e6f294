import { type Examples, type RunContext, type Step, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { range, takeExamples } from './norms/units';
import { createForward } from './autodiff/forward';
import { CAUTIOUS, syntheticRows } from './model-checks/synthetic-rows';
import { probe, refuse } from './model-checks/probe';
import { stateGuard } from './model-checks/state';
import { chunkDraws, drewUnfitly, withDraws } from './autodiff/draws';

/** What {@link repeatableLosses} gives. */
export interface RepeatableLosses {
  (examples: Examples, step?: Step): () => tf.Tensor1D;
  /** Whether the model has drawn anything on a made-up row: at the start, or at a step since. */
  readonly isRandom: boolean;
}

/**
 * For methods that differentiate the losses themselves, more than once. It refuses what
 * `createGradients` refuses. Each call of the result draws dropout masks for some examples, and
 * gives a function that computes their training-mode losses, always with those masks. A row with a
 * bad id or label has a NaN loss. Given the step, the masks follow `context.random`.
 */
export function repeatableLosses(
  context: Pick<RunContext, 'objective' | 'examples'> & Partial<Pick<RunContext, 'random'>>,
): RepeatableLosses {
  const findings = probe(context.objective, context.examples);
  refuse(findings);
  const forward = createForward(context.objective);
  let alone = findings.unbatchable !== undefined;
  const lossesOf = (examples: Examples): tf.Tensor1D => {
    const together = alone ? undefined : forward(examples, { rules: 'all' }).losses;
    if (together && !drewUnfitly()) return together;
    const rows = range(examples.inputs[0].shape[0]).map((row) => takeExamples(examples, [row]));
    return tf.concat(rows.map((row) => forward(row, { rules: 'essential' }).losses));
  };
  let isRandom = false;
  withDraws(
    () => ((isRandom = true), createRandom(1)),
    () => tf.tidy(() => void lossesOf(syntheticRows(context.examples, [0], CAUTIOUS))),
  );
  const nextDraws = chunkDraws(context.random);
  const refuseState = stateGuard(forward, context.examples);
  const draw = (examples: Examples, step?: Step): (() => tf.Tensor1D) => {
    if (step) {
      // The caller's backward pass is not watched, but that of the made-up row is.
      const { random, unfit } = refuseState(step);
      repeatable.isRandom ||= random;
      alone ||= unfit;
    }
    const draws = nextDraws(step);
    return () => withDraws(draws, () => tf.tidy(() => lossesOf(examples)));
  };
  const repeatable = Object.assign(draw, { isRandom });
  return repeatable;
}
