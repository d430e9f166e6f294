// Runs all the checks of a model, in order, before any real row is read.
import type { ExampleSpec, Objective } from '@privgrad/core';
import { prepareBackend } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { type Forward, createForward } from '../model/forward';
import type { Rows } from '../norms/units';
import { GRADIENTS_DIFFER, compareBatchWithLoop } from './compare-with-loop';
import { COMPARES_EXAMPLES, hasGradientOnlyInBatch } from './cross-example-loss';
import type { Findings, Refusal } from './findings';
import { KEEPS_STATE, keepsState } from './hidden-state';
import { layerRefusals } from './layer-settings';
import { findSideEffect } from './side-effects';
import { SAFE_RANGE, type ValueRange, WIDE_RANGE, syntheticRows } from './synthetic-rows';

/** A relative difference far above rounding, and far below what mixing two or three rows causes. */
const TOLERANCE = 2e-3;

const NO_FINDINGS: Findings = { refusals: [], slow: new Map(), tapeBytesPerRow: 0 };

const NO_FINITE_GRADIENT =
  'the model has no finite gradient on synthetic inputs, so it cannot be checked';

function refused(...refusals: Refusal[]): Findings {
  return { ...NO_FINDINGS, refusals };
}

/** Gives `undefined` if the model has no finite gradient on synthetic rows in this range. */
function compareInRange(
  forward: Forward,
  variables: readonly tf.Variable[],
  spec: ExampleSpec,
  range: ValueRange,
  tolerance: number,
): Findings | undefined {
  let findings: Findings | undefined;
  // Rounding can flip a ReLU or a max pooling in one pass and not in the other, which changes the
  // gradient. That seldom happens twice, so different gradients get a second try on other rows.
  for (const seedOffset of [0, 10]) {
    const rowsOf = (seeds: number[]): Rows =>
      syntheticRows(
        spec,
        seeds.map((seed) => seed + seedOffset),
        range,
      );
    tf.tidy(() => {
      findings = compareBatchWithLoop(forward, variables, rowsOf, tolerance) ?? findings;
    });
    if (findings?.unbatchable !== GRADIENTS_DIFFER) break;
  }
  return findings;
}

/**
 * Finds what rules a model out, and what makes it need the one-example loop. It uses synthetic rows
 * only, so its findings reveal nothing of the data, and it leaves the model as it was.
 *
 * Synthetic rows can show that a model mixes examples, but cannot prove that it never does. With
 * `loopOnly` that test is skipped, since the loop never puts two examples into one pass.
 */
export function probeModel(
  objective: Objective,
  spec: ExampleSpec,
  { loopOnly = false, tolerance = TOLERANCE } = {},
): Findings {
  prepareBackend();
  const { variables } = objective;
  const refusals = objective.kind === 'layers' ? layerRefusals(objective.model) : [];
  if (refusals.length > 0) return refused(...refusals);

  const forward = createForward(objective);
  const sideEffect = findSideEffect(objective, forward, spec);
  if (sideEffect) return refused(sideEffect);
  if (keepsState(forward, variables, spec)) return refused({ reason: KEEPS_STATE });

  // The remaining checks compare passes, which dropout or a NaN for an invalid id would spoil.
  const comparable: Forward = (examples, options) =>
    forward(examples, { ...options, dropoutOff: true, markInvalidRows: false });

  // For a model that takes the loop without the test for mixing. Only a function model needs this:
  // the core checks the loss of a layers model, which it can call apart from the layers.
  const unlessLossComparesExamples = (findings: Findings): Findings =>
    objective.kind === 'function' && hasGradientOnlyInBatch(comparable, variables, spec)
      ? refused({ reason: COMPARES_EXAMPLES })
      : findings;
  if (loopOnly) return unlessLossComparesExamples(NO_FINDINGS);

  let findings: Findings | undefined;
  try {
    findings = compareInRange(comparable, variables, spec, WIDE_RANGE, tolerance);
  } catch {
    // The wide range may leave the model's domain. A real fault will throw in the safe range too.
  }
  return (
    findings ??
    compareInRange(comparable, variables, spec, SAFE_RANGE, tolerance) ??
    unlessLossComparesExamples({ ...NO_FINDINGS, unbatchable: NO_FINITE_GRADIENT })
  );
}
