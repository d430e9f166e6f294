import { type Mechanism, calibrateNoise, pldAccountant } from '@privgrad/accounting';
import { type Ledger, checkNumber, checkOptions, createLedger, createRandom } from '@privgrad/core';
import { type Panel, checkPanel } from '../panel/panel';
import { forecastingDefinitions, noisySteps } from './events';
import { type PrivacyUnit, changeOf, describeChange } from './unit';

/** Options of {@link privateContext}. */
export interface PrivateContextOptions {
  /** How many of each series' last steps to release: a forecaster's `history`. */
  readonly steps: number;
  readonly unit: PrivacyUnit;
  /** The most that one unit can change any value, in the data's own units. It is NOT checked. */
  readonly maxChange: number;
  /** What this release costs. */
  readonly epsilon: number;
  readonly delta: number;
  /** The chance that a step is kept, not made a gap; 1 unless set. Less needs less noise. */
  readonly keepRate?: number;
  /** The ledger of everything else released from this data, for the same `unit`. Train first. */
  readonly ledger?: Ledger;
  /** For experiments. Whoever knows it can remove the noise. */
  readonly seed?: number | string;
}

/** The end of each series, made private. Everything in it may be published. */
export interface PrivateContext {
  /** Any number of forecasts may be made from it at no further cost. */
  readonly panel: Panel;
  /** The standard deviation of the noise, in the data's own units. */
  readonly deviation: number;
  /** An upper bound for everything on the ledger. */
  readonly epsilon: number;
  readonly delta: number;
  readonly statement: string;
}

const SEEDED =
  'A fixed seed was used for a private context. Whoever knows it can remove the noise.';
const OPTIONS = ['steps', 'unit', 'maxChange', 'epsilon', 'delta', 'keepRate', 'ledger', 'seed'];

/**
 * Private inference: releases the last steps of each series with Gaussian noise, to forecast from.
 *
 * Guarantee: neighbours differ in one unit, each value by at most `maxChange`, and have the same
 * gaps. With j of the unit's steps kept, the release is a Gaussian mechanism of sensitivity
 * `maxChange`·√(j·channels), and δ is the binomial mean over j.
 */
export function privateContext(panel: Panel, options: PrivateContextOptions): PrivateContext {
  checkPanel(panel);
  checkOptions('privateContext', options, OPTIONS);
  const { epsilon, delta, seed, ledger = createLedger() } = options;
  const change = changeOf(options.unit);
  const steps = checkNumber('steps', options.steps, { whole: true, above: 0 });
  const rate = checkNumber('keepRate', options.keepRate ?? 1, { above: 0, atMost: 1 });
  const maxChange = checkNumber('maxChange', options.maxChange, {
    above: 0,
    hint: 'Give the most that one person can change a value.',
  });
  const trials = Math.min(change.steps, steps);
  const mechanism = (noiseMultiplier: number): Mechanism => ({
    adjacency: 'replace-one',
    event: noisySteps.event({ trials, rate, noiseMultiplier }),
  });
  const help = { definitions: forecastingDefinitions };
  const multiplier = calibrateNoise({ mechanism, epsilon, delta, accountant: pldAccountant(help) });
  const { channels, covariates, interval } = panel;
  const deviation = multiplier * maxChange * Math.sqrt(channels);

  const others = ledger.commitments();
  const earlier = others.length;
  // A release that protects any change of these steps also protects one of at most `maxChange`,
  // so the ledger need not compare the two units.
  const covered = others.some((entry) => entry.unit === describeChange(change));
  const unit = covered ? undefined : describeChange(change, maxChange);
  const random = createRandom(seed).fork('private context').fork(earlier);
  const name = `The last ${steps} steps of each series, with noise`;
  const seeded = seed === undefined ? [] : [SEEDED];
  // Later statements name the ledger's unit, which is wider than what this release hides.
  const narrower =
    `A private context hides only changes of at most ${maxChange} in a value, and not whether it is ` +
    'a gap. Once that context is published, the total holds only for such changes.';
  const caveats = covered ? [...seeded, narrower] : seeded;
  const inherited = others.flatMap((entry) => entry.caveats ?? []);
  ledger.spend(
    { label: 'private context', name, mechanism: mechanism(multiplier), unit, caveats },
    help,
  );
  const series = panel.series.map((one) => {
    const length = Math.min(steps, one.length);
    const skipped = one.length - length;
    const values = one.values.slice(skipped * channels);
    random.normals(values.length).forEach((normal, at) => (values[at] += deviation * normal));
    for (let t = 0; t < length; t++) {
      if (random.uniform() >= rate) values.fill(NaN, t * channels, (t + 1) * channels);
    }
    const start = one.start + skipped * interval;
    return {
      id: one.id,
      start,
      length,
      values,
      covariates: one.covariates.slice(skipped * covariates),
    };
  });

  const spent = ledger.epsilon(delta);
  const statement = [
    `This context, and any forecast from it, is (ε = ${epsilon}, δ = ${delta.toExponential()})-` +
      `differentially private for replacing ${describeChange(change, maxChange)} as far as the ` +
      "context goes; the model's training is a release of its own.",
    earlier > 0 &&
      `With the ledger's other entries, ε = ${Math.ceil(spent * 1e4) / 1e4}, for a change that ` +
        "all of them protect. Unless the ledger's cap is cited in its place, that total assumes " +
        'that no earlier result decided how much to release.',
    'Nothing checks that limit on a change. Ids, times, covariates and gaps are treated as public.',
    'Noising the same steps again costs as much again; reusing this context is free.',
    ...new Set([...seeded, ...inherited.filter((caveat) => caveat !== narrower)]),
  ];
  return {
    panel: { ...panel, series },
    deviation,
    epsilon: spent,
    delta,
    statement: statement.filter(Boolean).join(' '),
  };
}
