// Audits a whole training pipeline in one run: plant.ts adds the canaries, scores.ts attacks the
// releases, and game.ts turns the attack's success into a lower bound on ε.
import {
  type DataSource,
  type FitOptions,
  type Plugin,
  type Tables,
  type TrainerOptions,
  checkNumber,
  checkOptions,
  createObjective,
  createTrainer,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { type Reading, scoresOf, readRelease } from './scores';
import { createDirections, sampleDistinct } from './directions';
import { type EpsilonLowerBound, type Game, type GameOptions, startGame } from './game';
import { type CanarySet, plantCanaries } from './plant';
import { type UnitLabels, unitsFor } from './units';

/** Options of {@link auditPipeline}. */
export interface AuditOptions
  extends GameOptions, Pick<FitOptions, 'sampleWeight' | 'progress' | 'signal'> {
  /** How many units of the data become canaries: 1,000, or half of them if that is fewer. */
  readonly canaries?: number;
  /** Multiplies a canary's loss, so that it meets the clip's bound; 1,000 unless set. */
  readonly canaryWeight?: number;
  /**
   * Each row's protected unit, where that is not the row itself: its user, say. A canary is then
   * all the rows of one unit. `null` keeps a row out of every canary.
   */
  readonly units?: UnitLabels;
}

/** A lower bound on a pipeline's ε, beside the upper bound that it claims. */
export interface PipelineAudit extends EpsilonLowerBound {
  readonly claimedEpsilon: number;
  /** Whether the lower bound exceeds the claim. `false` does not show that the claim is true. */
  readonly refuted: boolean;
}

const OPTIONS = [
  ...['canaries', 'confidence', 'seed', 'canaryWeight', 'units'],
  ...['sampleWeight', 'progress', 'signal'],
];
const CANARIES = 1000;

function checkPipeline(pipeline: TrainerOptions): void {
  createTrainer(pipeline);
  if (pipeline.plugins.some((plugin) => plugin.workers)) {
    throw new Error('An audit runs in one process. Use poisson in place of the workers.');
  }
  if (pipeline.nonPrivateLogs) throw new Error('An audit has no logs: leave nonPrivateLogs out.');
}

/**
 * Trains once with canaries among the data, attacks what was released, and gives a lower bound on
 * the ε of the whole pipeline. It takes what `createTrainer` and `fit` take. The weights are put
 * back afterwards; the optimizer's state is not, so give it an optimizer of its own.
 *
 * Guarantee: if the claimed ε is true, `refuted` is set with a chance of at most 1 − `confidence`.
 */
export async function auditPipeline(
  pipeline: TrainerOptions,
  x: Tables | DataSource,
  y?: Tables,
  options: AuditOptions = {},
): Promise<PipelineAudit> {
  checkOptions('auditPipeline', options, OPTIONS);
  checkPipeline(pipeline);
  const { canaryWeight: weight = 1000, sampleWeight, progress, signal } = options;
  checkNumber('canaryWeight', weight, { above: 0 });

  // The number of units is known only once the sampler has been made, so the game starts there.
  let audit!: { game: Game; canarySet: CanarySet; rate: number };
  const { plugins, gradientSpec } = plantCanaries(pipeline.plugins, (sampler, rows) => {
    const units = unitsFor(sampler, rows, options.units);
    const { canaries = Math.min(CANARIES, units.count >> 1) } = options;
    const game = startGame({ ...options, canaries });
    checkNumber('canaries', canaries, {
      atMost: units.count,
      hint: 'They are taken from the data.',
    });
    const chosen = sampleDistinct(canaries, units.count, game.random.fork('units'));
    const canaryOfUnit = new Map<number | undefined, number>(
      chosen.map((unit, canary) => [unit, canary]),
    );
    const canarySet: CanarySet = {
      weight,
      included: game.included,
      directions: createDirections(canaries, game.random),
      canaryOf: (row) => canaryOfUnit.get(units.of(row)),
    };
    audit = { game, canarySet, rate: Math.min(1, 1 / sampler.stepsPerEpoch) };
    return canarySet;
  });
  const readings: Reading[] = [];
  const observer: Plugin = {
    name: 'audit',
    setup: () => ({
      postprocess: {
        observe(release, step) {
          readings.push(
            readRelease(release, gradientSpec(step), audit.canarySet.directions, step.index),
          );
        },
      },
    }),
  };

  const { variables } = createObjective(pipeline.model, pipeline);
  const initial = variables.map((variable) => tf.clone(variable));
  try {
    const trainer = createTrainer({ ...pipeline, plugins: [observer, ...plugins] });
    const { epsilon, delta } = await trainer.fit(x, y, { sampleWeight, progress, signal });
    const { game, rate } = audit;
    const bound = game.judge(scoresOf(readings, game.included.length, rate), delta);
    return { ...bound, claimedEpsilon: epsilon, refuted: bound.epsilonLowerBound > epsilon };
  } finally {
    variables.forEach((variable, i) => variable.assign(initial[i]));
    tf.dispose(initial);
  }
}
