import * as tf from '@tensorflow/tfjs';
import type { Pass } from '../model/forward';
import { backward } from '../tape';
import { type Engine, formOf } from './choose';
import { byRecording, weighExactly } from './exact';
import type { Form } from './forms';
import { type Job, type Recording, type Totals, record, refuseStrays } from './job';
import { Tally, safeFactor } from './rounding';
import { type Rows, countedUnits, range, readAll } from './units';

type Padded = Rows & { readonly weights?: Uint8Array };

interface Entry {
  readonly name: string;
  readonly form: Form;
  readonly vectors: tf.Tensor[];
}

/** Runs a backward pass, and hands over each tensor's form as soon as it is complete. */
function eachForm(
  job: Job,
  data: Rows,
  engine: Engine,
  { tape, losses }: Recording,
  options: { retain?: boolean; take(name: string, form: Form): void },
): void {
  backward(tape, losses, {
    retain: options.retain,
    onVariable(variable, uses) {
      if (uses.length === 0) return;
      const forms = new Map<string, Form>();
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

/** Reads the entries' measurements, in one read. Untrusted norms are NaN. */
function readNorms(
  job: Job,
  data: Padded,
  losses: tf.Tensor,
  entries: readonly Entry[],
  totals: Totals,
): { norms: Float64Array[]; counted: boolean[] } {
  const [lossValues, ...values] = readAll([losses, ...entries.flatMap((entry) => entry.vectors)]);
  const tallies = job.groups.map(() => new Tally(data.units));
  for (const { name, form, vectors } of entries) {
    form.tally(values.splice(0, vectors.length), tallies[totals.group(name)]);
  }
  return {
    norms: tallies.map((tally) => tally.squares.map((_, unit) => tally.norm(unit))),
    counted: countedUnits(data, lossValues, data.weights),
  };
}

/**
 * Weighs a chunk from one recorded forward pass.
 *
 * Guarantee: norms and sums come from the same records. A unit whose norm float32 cannot vouch for
 * is selected out of every shared product, and weighed from its instantiated gradient instead. That
 * choice depends on the unit's own rows alone. It assumes that the model does not mix examples.
 */
export function weighByRecords(job: Job, data: Padded, engine: Engine, totals: Totals): Pass {
  const twoPass = engine === 'two-pass';
  let doubtful: number[] = [];
  const pass = record(job, data, (recording): Pass => {
    refuseStrays(recording);
    const entries: Entry[] = [];
    eachForm(job, data, engine, recording, {
      retain: twoPass,
      take(name, form) {
        entries.push({ name, form, vectors: tf.tidy(() => form.measure()) });
        if (twoPass) tf.dispose(form.held);
      },
    });

    const { norms, counted } = readNorms(job, data, recording.losses, entries, totals);
    const trusted = (unit: number): boolean => norms.every((group) => !Number.isNaN(group[unit]));
    const kept = range(data.units).filter(trusted);
    doubtful = range(data.units).filter((unit) => counted[unit] && !trusted(unit));
    const factors = norms.map((group, g) => {
      const lists = job.rules.map(() => new Float32Array(data.units));
      for (const unit of kept) {
        if (!counted[unit]) continue;
        totals.norms[g][unit] = group[unit];
        job.rules.forEach((rule, r) => (lists[r][unit] = safeFactor(rule(group[unit], g))));
      }
      return lists;
    });

    const take = (name: string, form: Form): void => {
      const selection = kept.length < data.units ? kept : undefined;
      if (kept.length > 0) totals.add(name, () => form.sums(factors[totals.group(name)], selection));
      tf.dispose(form.held);
    };
    // The second pass reuses the tape, so the dropout masks are the same. It applies the factors at
    // each variable, not at the loss: a scaled loss would round differently from what was measured.
    if (twoPass) eachForm(job, data, engine, recording, { take });
    else for (const { name, form } of entries.reverse()) take(name, form);
    return { losses: recording.losses, outputs: recording.outputs };
  });
  if (doubtful.length > 0) weighExactly(job, byRecording(job), data, doubtful, totals);
  return pass;
}
