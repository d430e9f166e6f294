// The batched engines. They follow the book-keeping method of Bu, Wang, Zha and Karypis,
// "Differentially Private Optimization on Large Model at Small Cost": keep each layer's input and
// output gradient from one backward pass, and compute both the norms and the clipped sum from them.
import { capabilities } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { backward } from '../autodiff/backward';
import { BatchUnsafeDrawError, drewBatchUnsafe, forkStream, withStream } from '../autodiff/draws';
import { readAll } from '../autodiff/read-back';
import { type Recording, requireCompleteFactors, withRecording } from '../model/differentiate';
import type { ForwardResult } from '../model/forward';
import { type Engine, chooseStrategy } from './choose';
import { type Differentiate, sumExactly } from './exact';
import { NormBounds, safeClipFactor } from './rounding';
import type { NormStrategy } from './strategies';
import type { SumAccumulator, SumTask } from './task';
import { type PaddedRows, type Rows, range, validUnits } from './units';

/** One tensor of the gradient, with its strategy and what that strategy's `measure` gave. */
interface MeasuredTensor {
  readonly name: string;
  readonly strategy: NormStrategy;
  readonly vectors: tf.Tensor[];
}

/** Runs a backward pass. Each tensor goes to `onTensor` as soon as its factors are complete. */
function backwardToStrategies(
  task: SumTask,
  data: Rows,
  engine: Engine,
  { tape, losses }: Recording,
  options: { retain?: boolean; onTensor(name: string, strategy: NormStrategy): void },
): void {
  backward(tape, losses, {
    retain: options.retain,
    onVariable(variable, factors) {
      if (factors.length === 0) return;
      const strategies = new Map<string, NormStrategy>();
      tf.tidy(() => {
        for (const [name, mapped] of Object.entries(task.map(variable, factors))) {
          strategies.set(name, chooseStrategy(mapped, task.shapes[name], data, engine));
        }
        return [...strategies.values()].map((strategy) => strategy.held);
      });
      for (const [name, strategy] of strategies) options.onTensor(name, strategy);
    },
  });
}

/** What follows from the norms of some groups. */
interface ClipDecision {
  /** The valid units whose float32 norm is unreliable. `addSums` leaves them out. */
  readonly needsExactNorm: number[];
  /** Adds a tensor's weighted sums to the accumulator, and disposes what its strategy holds. */
  addSums(name: string, strategy: NormStrategy): void;
}

/**
 * Finishes the norms of some groups, stores them in the accumulator, and turns them into clip
 * factors. `tensors` must hold all the tensors of those groups. It reads from the backend once.
 */
function computeClipFactors(
  task: SumTask,
  data: PaddedRows,
  losses: tf.Tensor,
  groups: readonly number[],
  tensors: readonly MeasuredTensor[],
  accumulator: SumAccumulator,
): ClipDecision {
  const [lossValues, ...values] = readAll([losses, ...tensors.flatMap(({ vectors }) => vectors)]);
  const boundsByGroup = new Map(groups.map((group) => [group, new NormBounds(data.units)]));
  for (const { name, strategy, vectors } of tensors) {
    const bounds = boundsByGroup.get(accumulator.groupOf(name))!;
    strategy.addSquares(values.splice(0, vectors.length), bounds);
  }
  const norms = [...boundsByGroup.values()].map((bounds) =>
    bounds.squares.map((_, unit) => bounds.norm(unit)),
  );
  const valid = validUnits(data, lossValues, data.weights);
  const isReliable = (unit: number): boolean => norms.every((list) => !Number.isNaN(list[unit]));
  const reliable = range(data.units).filter(isReliable);
  // By group, by clip rule and by unit. Padding and units with a NaN loss keep the factor 0.
  const clipFactors = new Map<number, Float32Array[]>();
  groups.forEach((group, i) => {
    const byRule = task.rules.map(() => new Float32Array(data.units));
    for (const unit of reliable) {
      if (!valid[unit]) continue;
      const norm = norms[i][unit];
      accumulator.norms[group][unit] = norm;
      task.rules.forEach((rule, r) => (byRule[r][unit] = safeClipFactor(rule(norm, group))));
    }
    clipFactors.set(group, byRule);
  });
  return {
    needsExactNorm: range(data.units).filter((unit) => valid[unit] && !isReliable(unit)),
    addSums(name, strategy) {
      const selection = reliable.length < data.units ? reliable : undefined;
      const byRule = clipFactors.get(accumulator.groupOf(name))!;
      if (reliable.length > 0) {
        accumulator.add(name, () => strategy.weightedSums(byRule, selection));
      }
      tf.dispose(strategy.held);
    },
  };
}

/**
 * One backward pass for the norms and a second for the sums, with no gradient factors held between
 * them. It gives the units that need an exact norm.
 *
 * The second pass reuses the tape, so the dropout masks are the same. It applies the clip factors
 * at each variable, not at the loss: a scaled loss would round differently from what was measured.
 */
function inTwoPasses(
  task: SumTask,
  data: PaddedRows,
  recording: Recording,
  accumulator: SumAccumulator,
): number[] {
  const tensors: MeasuredTensor[] = [];
  backwardToStrategies(task, data, 'two-pass', recording, {
    retain: true,
    onTensor(name, strategy) {
      tensors.push({ name, strategy, vectors: tf.tidy(() => strategy.measure()) });
      tf.dispose(strategy.held);
    },
  });
  const groups = range(task.groups.length);
  const decision = computeClipFactors(task, data, recording.losses, groups, tensors, accumulator);
  backwardToStrategies(task, data, 'two-pass', recording, { onTensor: decision.addSums });
  return decision.needsExactNorm;
}

/** With `sumEarly`, complete groups are summed once their strategies hold this many numbers. */
const EARLY_SUM_ENTRIES = 2 ** 20;

/**
 * One backward pass, after which the gradient factors serve both the norms and the sums. It gives
 * the units that need an exact norm.
 *
 * With `sumEarly`, complete groups are summed and freed during the pass, which saves memory and
 * costs more reads. Groups that are summed apart may then disagree on which units need an exact
 * norm. A unit must be in all the sums or in none, so this gives `retry`, and the accumulator
 * must be cleared.
 */
function inOnePass(
  task: SumTask,
  data: PaddedRows,
  engine: Engine,
  recording: Recording,
  accumulator: SumAccumulator,
  sumEarly: boolean,
): number[] | 'retry' {
  const pending = new Map(task.groups.map((_, group) => [group, [] as MeasuredTensor[]]));
  // The distinct answers to which units need an exact norm.
  const exactUnitLists = new Map<string, number[]>();
  const sumGroups = (groups: readonly number[]): void => {
    const tensors = groups.flatMap((group) => pending.get(group)!);
    const { addSums, needsExactNorm } = computeClipFactors(
      task,
      data,
      recording.losses,
      groups,
      tensors,
      accumulator,
    );
    for (const { name, strategy } of tensors.reverse()) addSums(name, strategy);
    for (const group of groups) pending.delete(group);
    exactUnitLists.set(needsExactNorm.join(), needsExactNorm);
  };

  let [finished, heldEntries] = [[] as number[], 0];
  backwardToStrategies(task, data, engine, recording, {
    onTensor(name, strategy) {
      const group = accumulator.groupOf(name);
      const tensors = pending.get(group)!;
      tensors.push({ name, strategy, vectors: tf.tidy(() => strategy.measure()) });
      if (!sumEarly || tensors.length < task.groups[group].length) return;
      finished.push(group);
      for (const measured of tensors) {
        for (const { size } of measured.strategy.held) heldEntries += size;
      }
      if (heldEntries < EARLY_SUM_ENTRIES) return;
      sumGroups(finished);
      [finished, heldEntries] = [[], 0];
    },
  });
  if (pending.size > 0) sumGroups([...pending.keys()]);
  return exactUnitLists.size > 1 ? 'retry' : ([...exactUnitLists.values()][0] ?? []);
}

/**
 * Adds a chunk's norms and weighted sums to the accumulator, from a batched forward pass. It throws
 * `BatchUnsafeDrawError` if the model draws random values in a way that is not safe in a batch.
 *
 * Guarantee: the norms and the sums come from the same gradient factors, so each norm bounds what
 * its clip factor multiplies, up to the error that `NormBounds` allows. A unit whose float32 norm
 * is unreliable is removed from every batched sum, and added from its instantiated gradient
 * instead. That choice depends on the unit's own rows alone. It assumes that the model does not mix
 * examples.
 */
export function sumByBookKeeping(
  task: SumTask,
  data: PaddedRows,
  engine: Engine,
  accumulator: SumAccumulator,
): ForwardResult {
  // Every pass below draws the same masks. Otherwise a unit's contribution would depend on whether
  // the pass was repeated, and so on the other units.
  const stream = forkStream();
  const attempt = (sumEarly: boolean): ForwardResult & { needsExactNorm: number[] | 'retry' } =>
    withStream(stream, () =>
      withRecording(task, data, (recording) => {
        requireCompleteFactors(recording);
        if (drewBatchUnsafe()) throw new BatchUnsafeDrawError();
        const needsExactNorm =
          engine === 'two-pass'
            ? inTwoPasses(task, data, recording, accumulator)
            : inOnePass(task, data, engine, recording, accumulator, sumEarly);
        // A custom gradient may have drawn during the backward pass.
        if (drewBatchUnsafe()) throw new BatchUnsafeDrawError();
        return { losses: recording.losses, outputs: recording.outputs, needsExactNorm };
      }),
    );

  // Summing early takes more reads from the backend.
  let result = attempt(capabilities().cheapReads);
  if (result.needsExactNorm === 'retry') {
    accumulator.clear();
    result = attempt(false);
  }
  const { needsExactNorm, ...forwardResult } = result;
  const differentiate: Differentiate = (slice, onVariable, rows) => {
    const run = (): ForwardResult =>
      withRecording(task, slice, (recording) => {
        requireCompleteFactors(recording);
        backward(recording.tape, recording.losses, { onVariable });
        return recording;
      });
    return withStream(stream, run, { rows, of: data.rows });
  };
  // A pass that does not sum early makes one decision for all groups, so it never asks for a retry.
  const units = needsExactNorm as number[];
  if (units.length > 0) sumExactly(task, differentiate, data, units, accumulator);
  return forwardResult;
}
