import { checkNumber, checkOptions } from '@privgrad/core';
import { type EpsilonLowerBound, type GameOptions, startGame } from './game';

/** An audit whose canaries and attack are yours. */
export interface Experiment<Output> extends GameOptions {
  readonly canaries: number;
  /** The δ of the claim. */
  readonly delta: number;
  /**
   * Runs the mechanism once. Changing one entry of `included` must give a neighbouring data set.
   */
  run(included: readonly boolean[]): Output | Promise<Output>;
  /** For each canary, higher if it seems included. It must use nothing of `run` but its output. */
  score(output: Output): ArrayLike<number> | Promise<ArrayLike<number>>;
}

/**
 * Audits any mechanism in one run, from outside.
 *
 * Guarantee: if `run` is (ε, δ)-private in each entry of `included`, the lower bound exceeds ε with
 * a chance of at most 1 − `confidence`, whatever `score` does with the output.
 */
export async function auditExperiment<Output>(
  experiment: Experiment<Output>,
): Promise<EpsilonLowerBound> {
  const known = ['canaries', 'delta', 'confidence', 'seed', 'run', 'score'];
  checkOptions('auditExperiment', experiment, known);
  checkNumber('delta', experiment.delta, { atLeast: 0, below: 1 });
  if (typeof experiment.run !== 'function' || typeof experiment.score !== 'function') {
    throw new TypeError('auditExperiment needs the functions run(included) and score(output).');
  }
  const game = startGame(experiment);
  return game.judge(await experiment.score(await experiment.run(game.included)), experiment.delta);
}
