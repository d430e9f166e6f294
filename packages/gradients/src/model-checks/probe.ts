// Compares the batched pass with the one-example loop on made-up rows, before any real row is read.
import { type ExampleSpec, type Objective, createRandom } from '@privgrad/core';
import { prepareBackend } from '@privgrad/core/ops';
import * as tf from '@tensorflow/tfjs';
import { formOf } from '../norms/choose';
import { plainGradients } from '../norms/exact';
import { record } from '../norms/job';
import { NormBounds } from '../norms/rounding';
import { type Rows, readAll } from '../norms/units';
import { rowSquares } from '../ops/fused';
import { OWN_RANDOMNESS, drewUnfitly, withDraws } from '../autodiff/draws';
import { backward } from '../autodiff/backward';
import { savedBytes } from '../autodiff/tape';
import { type Forward, createForward } from '../autodiff/forward';
import { CAUTIOUS, type Interval, VARIED, syntheticRows, scaleRows } from './synthetic-rows';
import { dependsOnPosition } from './position-dependence';
import { type Refusal, findSideEffect } from './side-effects';
import { KEEPS_STATE, keepsState } from './state';
import { VANISHES, vanishesAlone } from './vanishing';
import { layersOf, refusalOf } from '../rules/walk';

/** What the made-up rows showed. */
export interface Findings {
  readonly refusals: readonly Refusal[];
  /** Why rows cannot be run together, whichever variables are trained. */
  readonly unbatchable?: string;
  /** The variables that need the loop, each with the reason. */
  readonly slow: ReadonlyMap<tf.Variable, string>;
  /** What the tape holds for each row. */
  readonly tapeBytesPerRow: number;
}

const GRADIENTS_DIFFER = 'some gradients are different in a batch than alone';
const OUTLIER_SPREADS =
  'an outlier changes the other examples in its batch, as it does through a maximum over all axes';
const BY_PLACE = "an example's loss depends on its place in the batch, as with a seeded generator";
const NO_RULE = 'is used outside the building blocks, so it has no fast rule';
const DISAGREES = 'gets a different gradient in a batch than alone';
const MIXES =
  "one example's loss depends on the other examples in its batch, or on their number. Remove " +
  'whatever reduces over axis 0 in a custom layer or in the loss, such as a batch mean';

/** Far above rounding, and far below what mixing two or three rows does. */
const TOLERANCE = 2e-3;

interface Observed {
  readonly losses: Float32Array;
  /** Each row's norm, for each variable that has records. */
  readonly norms: Map<tf.Variable, Float64Array>;
  /** How far the first row's gradient is from the reference. */
  readonly errors: Map<tf.Variable, number>;
  readonly strays: readonly tf.Variable[];
  readonly bytes: number;
}

function observe(
  forward: Forward,
  variables: readonly tf.Variable[],
  data: Rows,
  reference?: readonly tf.Tensor[],
): Observed {
  return record({ forward, variables }, data, ({ tape, losses, strays }) => {
    const [bytes, vectors] = [savedBytes(tape), [losses] as tf.Tensor[]];
    const [norms, errors] = [new Map<tf.Variable, Float64Array>(), new Map<tf.Variable, number>()];
    const readers: ((values: Float32Array[]) => void)[] = [];
    backward(tape, losses, {
      onVariable(variable, uses) {
        if (uses.length === 0) return;
        const measured = tf.tidy(() => {
          const form = formOf(uses, variable.shape, data, 'auto');
          const own = form.measure();
          readers.push((values) => {
            const tally = new NormBounds(data.units);
            form.tally(values.splice(0, own.length), tally);
            norms.set(
              variable,
              tally.squares.map((square) => Math.sqrt(Math.max(square, 0))),
            );
            if (reference) errors.set(variable, Math.sqrt(values.shift()![0]));
          });
          if (!reference) return own;
          const [first] = form.sums([new Float32Array(data.units).fill(1, 0, 1)]);
          const flat = [first, reference[variables.indexOf(variable)]].map((g) =>
            tf.reshape(g, [1, -1]),
          );
          return [...own, rowSquares(tf.sub(flat[0], flat[1]))];
        });
        vectors.push(...measured);
      },
    });
    const [lossValues, ...values] = readAll(vectors);
    for (const reader of readers) reader(values);
    return { losses: lossValues, norms, errors, strays, bytes };
  });
}

/** Factors for three rows. The middle one stays as it is. */
const OUTLIERS = [
  [1e6, 1, -1e6],
  [NaN, 1, Infinity],
];

/** Gives `undefined` if the model has no finite gradient on these rows. */
function compare(
  forward: Forward,
  variables: readonly tf.Variable[],
  rowsOf: (seeds: number[]) => Rows,
  tolerance: number,
): Findings | undefined {
  const close = (a: number, b: number, floor = 1e-6): boolean =>
    Number.isFinite(a - b) &&
    Math.abs(a - b) <= tolerance * Math.max(Math.abs(a), Math.abs(b)) + floor;
  // Random operations fill row by row, so under one seed the first row always gets the same draws.
  let random = false;
  const seeded = <T>(run: () => T): T =>
    withDraws(
      () => createRandom(1),
      () => {
        const result = run();
        random ||= drewUnfitly();
        return result;
      },
    );
  const alone = seeded(() => plainGradients(forward, variables, rowsOf([0])));
  const squares = alone.gradients.map((gradient) => rowSquares(tf.reshape(gradient, [1, -1])));
  const [loss, ...sizes] = readAll([alone.losses, ...squares]).map(([value]) => value);
  if (![loss, ...sizes].every(Number.isFinite)) return undefined;

  const three = seeded(() => observe(forward, variables, rowsOf([0, 1, 2]), alone.gradients));
  // The second row keeps its place among other company; if nothing is random, it moves too.
  const place = random ? 1 : 0;
  const two = seeded(() => observe(forward, variables, rowsOf(random ? [3, 1] : [1, 3])));
  if (![...three.losses, ...two.losses].every(Number.isFinite)) return undefined;

  const slow = new Map<tf.Variable, string>();
  const floor = 1e-5 * Math.sqrt(sizes.reduce((total, size) => total + size, 0)) + 1e-12;
  variables.forEach((variable, i) => {
    const size = Math.sqrt(sizes[i]);
    const [before, after] = [
      three.norms.get(variable)?.[1] ?? 0,
      two.norms.get(variable)?.[place] ?? 0,
    ];
    const matches = (three.errors.get(variable) ?? size) <= tolerance * size + floor;
    if ([...three.strays, ...two.strays].includes(variable)) slow.set(variable, NO_RULE);
    else if (!matches || !close(before, after, 100 * floor)) slow.set(variable, DISAGREES);
  });
  const findings = { refusals: [], slow, tapeBytesPerRow: Math.max(three.bytes - two.bytes, 0) };
  if (close(three.losses[0], loss) && close(three.losses[1], two.losses[place])) {
    if (random) return { ...findings, unbatchable: OWN_RANDOMNESS };
    if (dependsOnPosition(forward, (count) => rowsOf(Array(count).fill(0)))) {
      return { ...findings, unbatchable: BY_PLACE };
    }
    if ([...slow.values()].includes(DISAGREES))
      return { ...findings, unbatchable: GRADIENTS_DIFFER };
    // Mixing can cancel on tame rows, and yet let one outlier turn its whole chunk to NaN.
    const spreads = OUTLIERS.some((factors) => {
      let wild: Observed;
      try {
        wild = seeded(() => observe(forward, variables, scaleRows(rowsOf([0, 1, 0]), factors)));
      } catch {
        // A chunk that throws takes the loop anyway.
        return false;
      }
      const kept = [...three.norms].every(([variable, norms]) =>
        close(norms[1], wild.norms.get(variable)?.[1] ?? 0, 100 * floor),
      );
      return !(kept && close(three.losses[1], wild.losses[1]));
    });
    return spreads ? { ...findings, unbatchable: OUTLIER_SPREADS } : findings;
  }

  // The model's own code decides whether it mixes examples; the fault may lie with a rule.
  const own = (seeds: number[]): Float32Array =>
    readAll([seeded(() => forward(rowsOf(seeds), { rules: 'essential' })).losses])[0];
  const [base, changed] = [own([0, 1, 2]), own([3, 1, 4])];
  if (!close(base[1], changed[1]) || (!random && !close(base[0], loss))) {
    return { ...findings, refusals: [{ reason: MIXES }] };
  }
  const unbatchable = close(base[0], three.losses[0])
    ? BY_PLACE
    : 'a rule gives different outputs from its layer';
  return { ...findings, unbatchable };
}

/**
 * Finds what rules a model out, and what needs the loop. It changes nothing. Made-up rows can show
 * that examples mix, but cannot prove that they never do. With `loopOnly`, that does not matter.
 */
export function probe(
  objective: Objective,
  spec: ExampleSpec,
  { loopOnly = false, tolerance = TOLERANCE } = {},
): Findings {
  prepareBackend();
  const nothing: Findings = { refusals: [], slow: new Map(), tapeBytesPerRow: 0 };
  const refusals = (objective.kind === 'layers' ? layersOf(objective.model) : []).flatMap(
    (placed) => {
      const reason = refusalOf(placed);
      return reason ? [{ layer: placed.path, reason }] : [];
    },
  );
  if (refusals.length > 0) return { ...nothing, refusals };

  const real = createForward(objective);
  const sideEffect = findSideEffect(objective, (seed) =>
    tf.tidy(
      () =>
        void real(syntheticRows(spec, [2 * seed, 2 * seed + 1], CAUTIOUS), { rules: 'essential' }),
    ),
  );
  if (sideEffect) return { ...nothing, refusals: [sideEffect] };
  if (keepsState(real, objective.variables, spec)) {
    return { ...nothing, refusals: [{ reason: KEEPS_STATE }] };
  }

  const dropoutOff: Forward = (examples, options) =>
    real(examples, { ...options, dropoutOff: true, checked: false });
  // The core checks the loss of a layers model, which it can call apart from the layers.
  const forLoop = (findings: Findings): Findings =>
    objective.kind === 'function' && vanishesAlone(dropoutOff, objective.variables, spec)
      ? { ...nothing, refusals: [{ reason: VANISHES }] }
      : findings;
  if (loopOnly) return forLoop(nothing);

  const attempt = (interval: Interval): Findings | undefined => {
    let findings: Findings | undefined;
    // Rounding can tip a ReLU or a pooling over in one pass only. That seldom happens twice.
    for (const shift of [0, 10]) {
      const rowsOf = (seeds: number[]): Rows =>
        syntheticRows(
          spec,
          seeds.map((seed) => seed + shift),
          interval,
        );
      tf.tidy(
        () =>
          void (findings = compare(dropoutOff, objective.variables, rowsOf, tolerance) ?? findings),
      );
      if (findings?.unbatchable !== GRADIENTS_DIFFER) break;
    }
    return findings;
  };
  let findings: Findings | undefined;
  try {
    findings = attempt(VARIED);
  } catch {
    // These inputs may be outside the model's domain. A real fault shows on the cautious ones too.
  }
  const unbatchable = 'the model has no finite gradient on made-up inputs, so it cannot be checked';
  return findings ?? attempt(CAUTIOUS) ?? forLoop({ ...nothing, unbatchable });
}

/** Throws the first refusal, if there is one. */
export function refuse({ refusals: [refusal] }: Findings): void {
  if (!refusal) return;
  const subject = refusal.layer ? `The layer "${refusal.layer}"` : 'The model';
  throw new Error(`${subject} cannot be trained privately: ${refusal.reason}.`);
}
