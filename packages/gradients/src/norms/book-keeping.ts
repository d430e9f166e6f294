import { capabilities } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import type { Pass } from '../autodiff/forward';
import { UnfitDraw, branch, drewUnfitly, withDraws } from '../autodiff/draws';
import { backward } from '../autodiff/backward';
import { type Engine, formOf } from './choose';
import { type Differentiate, byRecording, weighExactly } from './exact';
import type { NormStrategy } from './strategies';
import { type Job, type Recording, type Totals, record, refuseStrays } from './job';
import { NormBounds, safeFactor } from './rounding';
import { type Rows, countedUnits, range, readAll } from './units';

type Padded = Rows & { readonly weights?: Uint8Array };

interface Entry {
  readonly name: string;
  readonly form: NormStrategy;
  readonly vectors: tf.Tensor[];
}

/** Runs a backward pass, and hands over each tensor's form as soon as it is complete. */
function eachForm(
  job: Job,
  data: Rows,
  engine: Engine,
  { tape, losses }: Recording,
  options: { retain?: boolean; take(name: string, form: NormStrategy): void },
): void {
  backward(tape, losses, {
    retain: options.retain,
    onVariable(variable, uses) {
      if (uses.length === 0) return;
      const forms = new Map<string, NormStrategy>();
      tf.tidy(() => {
        for (const [name, mapped] of Object.entries(job.map(variable, uses))) {
          forms.set(name, formOf(mapped, job.shapes[name], data, engine));
        }
        return [...forms.values()].map((form) => form.held);
      });
      for (const [name, form] of forms) options.take(name, form);
    },
  });
}

/** What the norms of some groups decide. */
interface Decision {
  /** The units that count, but whose norm float32 cannot vouch for. */
  readonly doubtful: number[];
  /** Adds a form's weighted sums to the totals, and frees it. */
  add(name: string, form: NormStrategy): void;
}

/** Reads the measurements of whole groups, in one read, and turns them into factors. */
function decide(
  job: Job,
  data: Padded,
  losses: tf.Tensor,
  groups: readonly number[],
  entries: readonly Entry[],
  totals: Totals,
): Decision {
  const [lossValues, ...values] = readAll([losses, ...entries.flatMap((entry) => entry.vectors)]);
  const tallies = new Map(groups.map((group) => [group, new NormBounds(data.units)]));
  for (const { name, form, vectors } of entries) {
    form.tally(values.splice(0, vectors.length), tallies.get(totals.group(name))!);
  }
  const norms = [...tallies.values()].map((tally) =>
    tally.squares.map((_, unit) => tally.norm(unit)),
  );
  const counted = countedUnits(data, lossValues, data.weights);
  const trusted = (unit: number): boolean => norms.every((list) => !Number.isNaN(list[unit]));
  const kept = range(data.units).filter(trusted);
  const factors = new Map<number, Float32Array[]>();
  groups.forEach((group, i) => {
    const lists = job.rules.map(() => new Float32Array(data.units));
    for (const unit of kept) {
      if (!counted[unit]) continue;
      const norm = (totals.norms[group][unit] = norms[i][unit]);
      job.rules.forEach((rule, r) => (lists[r][unit] = safeFactor(rule(norm, group))));
    }
    factors.set(group, lists);
  });
  return {
    doubtful: range(data.units).filter((unit) => counted[unit] && !trusted(unit)),
    add(name, form) {
      const selection = kept.length < data.units ? kept : undefined;
      const lists = factors.get(totals.group(name))!;
      if (kept.length > 0) totals.add(name, () => form.sums(lists, selection));
      tf.dispose(form.held);
    },
  };
}

/**
 * One pass for the norms and one for the sums. The second reuses the tape, so the dropout masks are
 * the same. It applies the factors at each variable, not at the loss: a scaled loss would round
 * differently from what was measured. It gives the doubtful units.
 */
function inTwoPasses(job: Job, data: Padded, recording: Recording, totals: Totals): number[] {
  const entries: Entry[] = [];
  eachForm(job, data, 'two-pass', recording, {
    retain: true,
    take(name, form) {
      entries.push({ name, form, vectors: tf.tidy(() => form.measure()) });
      tf.dispose(form.held);
    },
  });
  const decision = decide(job, data, recording.losses, range(job.groups.length), entries, totals);
  eachForm(job, data, 'two-pass', recording, { take: decision.add });
  return decision.doubtful;
}

/** Finished groups are settled during the backward pass once their records hold this many numbers. */
const WORTH_FREEING = 2 ** 20;

/**
 * One backward pass, which keeps the records. It gives the doubtful units. With `early`, groups are
 * summed and freed as they finish; if they then differ on which units are doubtful, the totals are
 * void and it gives `undefined`.
 */
function inOnePass(
  job: Job,
  data: Padded,
  engine: Engine,
  recording: Recording,
  totals: Totals,
  early: boolean,
): number[] | undefined {
  const open = new Map(job.groups.map((_, group) => [group, [] as Entry[]]));
  const verdicts = new Map<string, number[]>();
  const settle = (groups: readonly number[]): void => {
    const entries = groups.flatMap((group) => open.get(group)!);
    const { add, doubtful } = decide(job, data, recording.losses, groups, entries, totals);
    for (const { name, form } of entries.reverse()) add(name, form);
    for (const group of groups) open.delete(group);
    verdicts.set(doubtful.join(), doubtful);
  };

  let [finished, held] = [[] as number[], 0];
  eachForm(job, data, engine, recording, {
    take(name, form) {
      const group = totals.group(name);
      const entries = open.get(group)!;
      entries.push({ name, form, vectors: tf.tidy(() => form.measure()) });
      if (!early || entries.length < job.groups[group].length) return;
      finished.push(group);
      for (const entry of entries) for (const tensor of entry.form.held) held += tensor.size;
      if (held < WORTH_FREEING) return;
      settle(finished);
      [finished, held] = [[], 0];
    },
  });
  if (open.size > 0) settle([...open.keys()]);
  return verdicts.size > 1 ? undefined : ([...verdicts.values()][0] ?? []);
}

/**
 * Weighs a chunk from one recorded forward pass.
 *
 * Guarantee: norms and sums come from the same records. A unit whose norm float32 cannot vouch for
 * is selected out of every shared product, and weighed from its instantiated gradient instead. That
 * choice depends on the unit's own rows alone. It assumes that the model does not mix examples.
 */
export function weighByRecords(job: Job, data: Padded, engine: Engine, totals: Totals): Pass {
  // Every attempt draws the same masks, so no unit's share depends on which one weighed it.
  const draws = branch();
  const attempt = (early: boolean): Pass & { doubtful?: number[] } =>
    withDraws(draws, () =>
      record(job, data, (recording) => {
        refuseStrays(recording);
        if (drewUnfitly()) throw new UnfitDraw();
        const doubtful =
          engine === 'two-pass'
            ? inTwoPasses(job, data, recording, totals)
            : inOnePass(job, data, engine, recording, totals, early);
        // A custom gradient may draw too.
        if (drewUnfitly()) throw new UnfitDraw();
        return { losses: recording.losses, outputs: recording.outputs, doubtful };
      }),
    );

  let result = attempt(capabilities().cheapReads);
  if (!result.doubtful) {
    totals.clear();
    result = attempt(false);
  }
  const { doubtful, ...pass } = result;
  const again: Differentiate = (part, emit, rows) =>
    withDraws(draws, () => byRecording(job)(part, emit, rows), { rows, of: data.rows });
  if (doubtful!.length > 0) weighExactly(job, again, data, doubtful!, totals);
  return pass;
}
