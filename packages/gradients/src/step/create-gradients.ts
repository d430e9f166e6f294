// Where a clip plugin gets its per-example norms and weighted sums. For each chunk of a step,
// `sumByBookKeeping` in norms/book-keeping.ts does four things:
//
// 1. model/differentiate.ts records a batched forward pass. model/apply-rules.ts puts the rules of
//    rules/ in place of the layers, and they apply every weight through a block from blocks/.
// 2. autodiff/backward.ts back-propagates. Each block gives its weights' per-example gradients in
//    factored form (autodiff/factors.ts), such as a layer's input and its output gradient.
// 3. norms/choose.ts picks for each tensor one of norms/strategies.ts, which has the norm formulas.
// 4. The clip rule turns the norms into clip factors, and the same strategies compute the weighted
//    sums. A unit whose float32 norm is unreliable is redone in norms/exact.ts.
//
// For a dense layer on [rows, d], blocks/dense.ts keeps the input a and the output gradient s.
// `factoredStrategy` gives each row's norm as ‖a‖‖s‖, and the sum as aᵀ·diag(clip factors)·s.
//
// Before the first step, model-checks/probe.ts tries the model on synthetic rows. A model that
// cannot be batched, or a chunk whose batched pass fails, takes norms/loop.ts and norms/exact.ts.
import {
  type Chunk,
  type Examples,
  type GradientSource,
  type Named,
  type Objective,
  type RunContext,
  type Shape,
  type Step,
  type WeighedChunk,
  checkOptions,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import {
  BATCH_UNSAFE_DRAW,
  BatchUnsafeDrawError,
  chunkStreams,
  withStream,
} from '../autodiff/draws';
import type { GradientMap } from '../autodiff/gradient-map';
import { type Findings, throwIfRefused } from '../model-checks/findings';
import { createStateGuard } from '../model-checks/hidden-state';
import { probeModel } from '../model-checks/probe';
import { SAFE_RANGE, syntheticRows } from '../model-checks/synthetic-rows';
import { type ForwardResult, createForward } from '../model/forward';
import { layersOf, ownerOf } from '../model/walk';
import { sumByBookKeeping } from '../norms/book-keeping';
import type { Engine } from '../norms/choose';
import { sumExactly } from '../norms/exact';
import { differentiateByLoop } from '../norms/loop';
import { SumAccumulator, type SumTask } from '../norms/task';
import { range } from '../norms/units';
import { checkCopies } from '../rules/single-copy';

/** Options of {@link createGradients}. */
export interface GradientOptions {
  /** How per-example norms are computed. `auto` unless set. */
  readonly engine?: Engine;
  /** Changes each row's gradient before its norm is taken. */
  readonly map?: GradientMap;
}

const ENGINES: readonly Engine[] = ['auto', 'mixed', 'ghost', 'instantiate', 'two-pass', 'loop'];

const IDENTITY_MAP: GradientMap = {
  shapes: (variable) => ({ [variable.name]: variable.shape }),
  uses: (variable, factors) => ({ [variable.name]: factors }),
};

/** Why training these variables needs the loop, in words for the user. */
function whySlow(
  objective: Objective,
  findings: Findings,
  variables: readonly tf.Variable[],
): string | undefined {
  const layers = objective.kind === 'layers' ? layersOf(objective.model) : [];
  const reasons = variables.flatMap((variable) => {
    const reason = objective.variables.includes(variable)
      ? findings.slow.get(variable)
      : 'was not checked';
    if (!reason) return [];
    const owner = ownerOf(layers, variable);
    return [`${variable.name}${owner ? ` of the layer "${owner.path}"` : ''} ${reason}`];
  });
  if (reasons.length === 0) return findings.unbatchable;
  return (
    reasons.slice(0, 3).join('; ') + (reasons.length > 3 ? `; and ${reasons.length - 3} more` : '')
  );
}

/** The groups must partition the tensors: one in no group would have no norm to bound it. */
function checkPartition({ groups, shapes }: SumTask): void {
  const names = groups.flat();
  const distinct = new Set(names.filter((name) => Object.hasOwn(shapes, name)));
  if (distinct.size !== names.length || names.length !== Object.keys(shapes).length) {
    throw new Error(
      `The groups must hold each of these exactly once: ${Object.keys(shapes).join(', ')}.`,
    );
  }
}

/**
 * Has `fill` compute a chunk's norms and sums inside `tf.tidy`, so that a failure leaks no tensor.
 */
function accumulate(
  task: SumTask,
  units: number,
  fill: (accumulator: SumAccumulator) => ForwardResult,
): WeighedChunk {
  const accumulator = new SumAccumulator(task, units);
  const { losses, outputs, sums } = tf.tidy(() => ({
    ...fill(accumulator),
    sums: accumulator.sums(),
  }));
  const result = {
    sums,
    norms: accumulator.norms,
    losses,
    outputs: outputs.length > 0 ? outputs : undefined,
  };
  // The cast adds the `Raw` mark of private values, which exists only in the types.
  return result as unknown as WeighedChunk;
}

/**
 * Per-unit gradient norms and weighted sums of an unmodified model. If the model cannot be trained
 * privately, it throws and leaves the weights untouched. A model with a trained weight that has no
 * fast rule takes a loop over single examples.
 *
 * Guarantee: that of {@link GradientSource}, for every input. Each norm bounds what its factor
 * multiplies and depends on no other unit, so one unit adds at most the largest factor × norm
 * that a rule allows. Every engine assumes that the model keeps no state between calls. The
 * batched engines also assume that it does not mix the examples of a batch, and that no random draw
 * decides whether it throws. State and mixing are tested here on synthetic rows, which is no proof.
 * Dropout follows `context.random`, so a step that is run again gets the same gradients.
 */
export function createGradients(
  context: Pick<RunContext, 'objective' | 'examples' | 'warn'> &
    Partial<Pick<RunContext, 'random'>>,
  options: GradientOptions = {},
): GradientSource {
  checkCopies();
  checkOptions('createGradients', options, ['engine', 'map']);
  const { objective, examples } = context;
  const { engine = 'auto', map = IDENTITY_MAP } = options;
  if (!ENGINES.includes(engine)) {
    throw new Error(`There is no engine "${engine}". Choose one of: ${ENGINES.join(', ')}.`);
  }
  const findings = probeModel(objective, examples, { loopOnly: engine === 'loop' });
  throwIfRefused(findings);
  const forward = createForward(objective);
  const guardState = createStateGuard(forward, examples);
  const synthetic = (rows: number): Examples => syntheticRows(examples, range(rows), SAFE_RANGE);

  /** For each tensor that the map has named so far, the name of its variable. */
  const variableNames = new Map<string, string>();
  const shapes = (step: Step): Named<Shape> =>
    Object.fromEntries(
      step.variables.flatMap((variable) =>
        Object.entries(map.shapes(variable, step)).map(([name, shape]) => {
          if ((variableNames.get(name) ?? variable.name) !== variable.name) {
            throw new Error(
              `The map gives the name ${name} to the tensors of two variables. ` +
                "Make the names unique, for example by starting each with its variable's name.",
            );
          }
          variableNames.set(name, variable.name);
          return [name, shape];
        }),
      ),
    );

  let warned = false;
  const warnSlow = (why: () => string | undefined): void => {
    if (warned) return;
    warned = true;
    context.warn(
      `Gradients are computed one example at a time, which is exact but slow: ${why()}. ` +
        'See checkModel and registerRule.',
    );
  };
  const canBatch = (variables: readonly tf.Variable[]): boolean => {
    if (engine === 'loop') return false;
    const checked = new Set(objective.variables);
    const isFast = (variable: tf.Variable): boolean =>
      checked.has(variable) && !findings.slow.has(variable);
    if (!findings.unbatchable && variables.every(isFast)) return true;
    warnSlow(() => whySlow(objective, findings, variables));
    return false;
  };

  const sumBatched = (task: SumTask, chunk: Chunk): WeighedChunk =>
    accumulate(task, chunk.units, (into) => sumByBookKeeping(task, chunk, engine, into));

  const sumByLoop = (task: SumTask, chunk: Chunk): WeighedChunk => {
    const loop = differentiateByLoop(task, () => synthetic(1));
    return accumulate(task, chunk.units, (into) =>
      sumExactly(task, loop, chunk, range(chunk.units), into),
    );
  };

  /**
   * A batched pass has failed. Its error might reveal the data, so it is never shown. This repeats
   * the pass on synthetic rows: an error or a warning that arises there owes nothing to the data.
   */
  const reportDataIndependentFailure = (task: SumTask, chunk: Chunk): void =>
    tf.tidy(() => {
      const { inputs, targets } = synthetic(chunk.rows);
      try {
        sumBatched(task, { ...chunk, inputs, targets } as Chunk);
      } catch (error) {
        if (!(error instanceof BatchUnsafeDrawError)) throw error;
        warnSlow(() => BATCH_UNSAFE_DRAW);
      }
    });

  const sumChunk: GradientSource['weigh'] = (chunk, step, { groups, rules }) => {
    const { variables } = step;
    const task: SumTask = {
      forward,
      variables,
      shapes: shapes(step),
      groups,
      rules,
      map: (variable, factors) => map.uses(variable, factors, step),
    };
    checkPartition(task);
    if (canBatch(variables)) {
      try {
        return sumBatched(task, chunk);
      } catch {
        // Unless this throws, the loop takes the chunk, and leaves out any rows that make it fail.
        reportDataIndependentFailure(task, chunk);
      }
    }
    guardState(step);
    return sumByLoop(task, chunk);
  };

  const nextStream = chunkStreams(context.random);
  const parameters = objective.variables.reduce((total, variable) => total + variable.size, 0);
  const rowSizes = [...examples.inputs, ...examples.targets].map((row) =>
    tf.util.sizeFromShape([...row.shape]),
  );
  const instantiated = engine === 'instantiate' ? parameters : 0;
  return {
    // The gradient factors and the backward pass each take about as much memory as the tape.
    bytesPerRow:
      3 * findings.tapeBytesPerRow +
      4 * rowSizes.reduce((total, size) => total + size, instantiated) +
      (map.bytesPerRow ?? 0),
    shapes,
    ...(options.map && { variableOf: (name: string) => variableNames.get(name) ?? name }),
    weigh: (chunk, step, weighing) =>
      withStream(nextStream(step), () => sumChunk(chunk, step, weighing)),
  };
}
