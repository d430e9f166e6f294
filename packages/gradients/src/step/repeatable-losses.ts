// Per-example losses for plugins that do their own differentiation, such as `jlClip`.
import { type Examples, type RunContext, type Step, createRandom } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { chunkStreams, drewBatchUnsafe, withStream } from '../autodiff/draws';
import { throwIfRefused } from '../model-checks/findings';
import { createStateGuard } from '../model-checks/hidden-state';
import { probeModel } from '../model-checks/probe';
import { SAFE_RANGE, syntheticRows } from '../model-checks/synthetic-rows';
import { createForward } from '../model/forward';
import { range, takeExamples } from '../norms/units';

/** What {@link repeatableLosses} gives. */
export interface RepeatableLosses {
  (examples: Examples, step?: Step): () => tf.Tensor1D;
  /**
   * Whether the model has drawn random values on a synthetic row, at the start or at any step
   * since.
   */
  readonly isRandom: boolean;
}

/**
 * For methods that differentiate the losses themselves, more than once. It refuses the same models
 * as `createGradients`. Each call of the result fixes the dropout masks for some examples, and
 * gives a function that computes their training-mode losses, always with those masks. A row with an
 * invalid id or label has a NaN loss. If the step is given, the masks follow `context.random`.
 */
export function repeatableLosses(
  context: Pick<RunContext, 'objective' | 'examples'> & Partial<Pick<RunContext, 'random'>>,
): RepeatableLosses {
  const findings = probeModel(context.objective, context.examples);
  throwIfRefused(findings);
  const forward = createForward(context.objective);

  let rowByRow = findings.unbatchable !== undefined;
  const lossesOf = (examples: Examples): tf.Tensor1D => {
    const batched = rowByRow ? undefined : forward(examples, { rules: 'all' }).losses;
    if (batched && !drewBatchUnsafe()) return batched;
    const rows = range(examples.inputs[0].shape[0]).map((row) => takeExamples(examples, [row]));
    return tf.concat(rows.map((row) => forward(row, { rules: 'essential' }).losses));
  };

  // A stream is opened only if something draws from it.
  let isRandom = false;
  withStream(
    () => ((isRandom = true), createRandom(1)),
    () => tf.tidy(() => void lossesOf(syntheticRows(context.examples, [0], SAFE_RANGE))),
  );

  const nextStream = chunkStreams(context.random);
  const guardState = createStateGuard(forward, context.examples);
  const fixMasks = (examples: Examples, step?: Step): (() => tf.Tensor1D) => {
    if (step) {
      // A custom gradient may draw during the caller's backward pass, which cannot be watched from
      // here. The guard runs a backward pass on a synthetic row, and so sees such draws.
      const { random, batchUnsafe } = guardState(step);
      repeatable.isRandom ||= random;
      rowByRow ||= batchUnsafe;
    }
    const stream = nextStream(step);
    return () => withStream(stream, () => tf.tidy(() => lossesOf(examples)));
  };
  const repeatable = Object.assign(fixMasks, { isRandom });
  return repeatable;
}
