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
import { weighByRecords } from './norms/book-keeping';
import type { Engine } from './norms/choose';
import { byLoop, weighExactly } from './norms/exact';
import { type Job, Totals } from './norms/job';
import { range } from './norms/units';
import type { GradientMap } from './autodiff/gradient-map';
import { type Pass, createForward } from './autodiff/forward';
import { CAUTIOUS, syntheticRows } from './model-checks/synthetic-rows';
import { type Findings, probe, refuse } from './model-checks/probe';
import { stateGuard } from './model-checks/state';
import { checkCopies } from './rules/single-copy';
import { layersOf, ownerOf } from './rules/walk';
import { OWN_RANDOMNESS, UnfitDraw, chunkDraws, withDraws } from './autodiff/draws';

/** Options of {@link createGradients}. */
export interface GradientOptions {
  /** `auto` unless set. */
  readonly engine?: Engine;
  /** Changes each row's gradient before its norm is taken. */
  readonly map?: GradientMap;
}

const ENGINES: readonly Engine[] = ['auto', 'mixed', 'ghost', 'instantiate', 'two-pass', 'loop'];

const IDENTITY: GradientMap = {
  shapes: (variable) => ({ [variable.name]: variable.shape }),
  uses: (variable, uses) => ({ [variable.name]: uses }),
};

/** Why these variables need the loop, or `undefined` if they do not. */
function whySlow(
  objective: Objective,
  findings: Findings,
  variables: readonly tf.Variable[],
): string | undefined {
  const placed = objective.kind === 'layers' ? layersOf(objective.model) : [];
  const reasons = variables.flatMap((variable) => {
    const reason = objective.variables.includes(variable)
      ? findings.slow.get(variable)
      : 'was not checked';
    if (!reason) return [];
    const owner = ownerOf(placed, variable);
    return [`${variable.name}${owner ? ` of the layer "${owner.path}"` : ''} ${reason}`];
  });
  if (reasons.length === 0) return findings.unbatchable;
  return (
    reasons.slice(0, 3).join('; ') + (reasons.length > 3 ? `; and ${reasons.length - 3} more` : '')
  );
}

/** A tensor in no group would be added without being measured. */
function checkPartition({ groups, shapes }: Job): void {
  const names = groups.flat();
  const distinct = new Set(names.filter((name) => Object.hasOwn(shapes, name)));
  if (distinct.size !== names.length || names.length !== Object.keys(shapes).length) {
    throw new Error(
      `The groups must hold each of these exactly once: ${Object.keys(shapes).join(', ')}.`,
    );
  }
}

/** Runs an engine in a scope of its own, so that a failure leaves nothing behind. */
function run(job: Job, units: number, engine: (totals: Totals) => Pass): WeighedChunk {
  const totals = new Totals(job, units);
  const { losses, outputs, sums } = tf.tidy(() => ({ ...engine(totals), sums: totals.sums() }));
  const weighed = {
    sums,
    norms: totals.norms,
    losses,
    outputs: outputs.length > 0 ? outputs : undefined,
  };
  return weighed as unknown as WeighedChunk;
}

/**
 * Per-unit gradient norms and weighted sums of a model, as it is. It throws, with the weights
 * untouched, if the model cannot be trained privately. Whatever has no fast rule takes the loop.
 *
 * Guarantee: that of {@link GradientSource}, for every input. The batched engines assume that the
 * model does not mix examples, and that no draw decides whether it throws. Every engine assumes that
 * it keeps nothing from one call to the next. Mixing and keeping are tested here on made-up rows.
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
  const { engine = 'auto', map = IDENTITY } = options;
  if (!ENGINES.includes(engine)) {
    throw new Error(`There is no engine "${engine}". Choose one of: ${ENGINES.join(', ')}.`);
  }
  const findings = probe(objective, examples, { loopOnly: engine === 'loop' });
  refuse(findings);
  const forward = createForward(objective);
  const madeUp = (rows: number): Examples => syntheticRows(examples, range(rows), CAUTIOUS);

  const owners = new Map<string, string>();
  const shapes = (step: Step): Named<Shape> =>
    Object.fromEntries(
      step.variables.flatMap((variable) =>
        Object.entries(map.shapes(variable, step)).map((entry) => {
          if ((owners.get(entry[0]) ?? variable.name) !== variable.name) {
            throw new Error(`The map gives the name ${entry[0]} to the tensors of two variables.`);
          }
          owners.set(entry[0], variable.name);
          return entry;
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
  const isFast = (variables: readonly tf.Variable[]): boolean => {
    if (engine === 'loop') return false;
    const known = new Set(objective.variables);
    if (!findings.unbatchable && variables.every((v) => known.has(v) && !findings.slow.has(v)))
      return true;
    warnSlow(() => whySlow(objective, findings, variables));
    return false;
  };

  /**
   * After a batched pass has failed. An error that depends on the data would reveal it, so the loop
   * leaves out the rows at fault. Any other error happens again on made-up rows, and is passed on.
   */
  const retryHarmlessly = (job: Job, chunk: Chunk): void =>
    tf.tidy(() => {
      const { inputs, targets } = madeUp(chunk.rows);
      const harmless = { ...chunk, inputs, targets };
      try {
        run(job, chunk.units, (totals) => weighByRecords(job, harmless, engine, totals));
      } catch (error) {
        if (!(error instanceof UnfitDraw)) throw error;
        warnSlow(() => OWN_RANDOMNESS);
      }
    });
  const refuseState = stateGuard(forward, examples);

  const weigh: GradientSource['weigh'] = (chunk, step, { groups, rules }) => {
    const { variables } = step;
    const job: Job = {
      forward,
      variables,
      shapes: shapes(step),
      groups,
      rules,
      map: (v, uses) => map.uses(v, uses, step),
    };
    checkPartition(job);
    if (isFast(variables)) {
      try {
        return run(job, chunk.units, (totals) => weighByRecords(job, chunk, engine, totals));
      } catch {
        retryHarmlessly(job, chunk);
      }
    }
    refuseState(step);
    const loop = byLoop(job, () => madeUp(1));
    return run(job, chunk.units, (totals) =>
      weighExactly(job, loop, chunk, range(chunk.units), totals),
    );
  };

  const nextDraws = chunkDraws(context.random);
  const weights = objective.variables.reduce((total, variable) => total + variable.size, 0);
  const rowSizes = [...examples.inputs, ...examples.targets].map((row) =>
    tf.util.sizeFromShape([...row.shape]),
  );
  return {
    // The records and the backward pass each take about as much as the tape.
    bytesPerRow:
      3 * findings.tapeBytesPerRow +
      4 * rowSizes.reduce((total, size) => total + size, engine === 'instantiate' ? weights : 0) +
      (map.bytesPerRow ?? 0),
    shapes,
    ...(options.map && { variableOf: (name: string) => owners.get(name) ?? name }),
    weigh: (chunk, step, weighing) =>
      withDraws(nextDraws(step), () => weigh(chunk, step, weighing)),
  };
}
