import type { Examples, RunContext, Step } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { range, takeExamples } from './engines/units';
import { createForward } from './model/forward';
import { probe, refuse } from './model/probe';
import { chunkDraws, withDraws } from './random';

/**
 * For methods that differentiate the losses themselves, more than once. It refuses what
 * `createGradients` refuses. Each call of the result draws dropout masks for some examples, and
 * gives a function that computes their training-mode losses, always with those masks. A row with a
 * bad id or label has a NaN loss. Given the step, the masks follow `context.random`.
 */
export function repeatableLosses(
  context: Pick<RunContext, 'objective' | 'examples'> & Partial<Pick<RunContext, 'random'>>,
): (examples: Examples, step?: Step) => () => tf.Tensor1D {
  const findings = probe(context.objective, context.examples);
  refuse(findings);
  const forward = createForward(context.objective);
  const lossesOf = (examples: Examples): tf.Tensor1D => {
    if (!findings.unbatchable) return forward(examples, { rules: 'all' }).losses;
    const rows = range(examples.inputs[0].shape[0]).map((row) => takeExamples(examples, [row]));
    return tf.concat(rows.map((row) => forward(row, { rules: 'essential' }).losses));
  };
  const nextDraws = chunkDraws(context.random);
  return (examples, step) => {
    const draws = nextDraws(step);
    return () => withDraws(draws, () => tf.tidy(() => lossesOf(examples)));
  };
}
