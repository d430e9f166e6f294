import type { PluginState } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { TensorStore } from '../store';

/** What tells Adam from RMSProp. */
export type MomentSettings = {
  readonly learningRate: number;
  /** The weight of the past in the mean gradient; 0 for none. */
  readonly beta1: number;
  /** The weight of the past in the mean square. */
  readonly beta2: number;
  /** Whether to undo the means' start from zero. */
  readonly debias: boolean;
  /** The share of the noise's variance that stays in the mean square at least; 1 subtracts none. */
  readonly floor: number;
  /** Added to the mean square. */
  readonly stabilizer: number;
};

/** A variable can sit steps out, so each has its own count and its own mean noise variance. */
type Progress = readonly [steps: number, variance: number];

type Weights = Parameters<tf.Optimizer['setWeights']>[0];

/** Divides a mean of the gradients by the root of a mean of their squares, less the noise's part. */
export class MomentOptimizer extends tf.Optimizer {
  static readonly className = 'PrivgradMoments';
  learningRate: number;
  /** The variance of the noise in each coordinate of the next gradient. */
  noiseVariance = 0;
  private readonly store = new TensorStore();
  private progress: Progress[];

  constructor(
    private readonly variables: readonly tf.Variable[],
    private readonly settings: MomentSettings,
  ) {
    super();
    this.learningRate = settings.learningRate;
    this.progress = variables.map(() => [0, 0]);
  }

  override applyGradients(gradients: Parameters<tf.Optimizer['applyGradients']>[0]): void {
    const byName = Array.isArray(gradients)
      ? Object.fromEntries(gradients.map(({ name, tensor }) => [name, tensor]))
      : gradients;
    this.variables.forEach(({ name }, position) => {
      if (byName[name]) tf.tidy(() => this.update(position, byName[name]));
    });
    this.incrementIterations();
  }

  private average(key: string, value: tf.Tensor, beta: number): tf.Tensor {
    const [past, fresh] = [this.store.get(key), tf.mul(value, 1 - beta)];
    return this.store.set(key, past ? tf.add(tf.mul(past, beta), fresh) : fresh);
  }

  private update(position: number, gradient: tf.Tensor): void {
    const { beta1, beta2, debias, floor, stabilizer } = this.settings;
    const [before, pastVariance] = this.progress[position];
    const steps = before + 1;
    // Averaged like the squares, so that it stays their expected excess under any schedule.
    const variance = beta2 * pastVariance + (1 - beta2) * this.noiseVariance;
    this.progress[position] = [steps, variance];
    const mean = beta1 > 0 ? this.average(`mean/${position}`, gradient, beta1) : gradient;
    let square = this.average(`square/${position}`, tf.square(gradient), beta2);
    if (floor < 1) square = tf.maximum(tf.sub(square, variance), floor * variance);
    const [mass1, mass2] = debias ? [1 - beta1 ** steps, 1 - beta2 ** steps] : [1, 1];
    const direction = tf.div(mean, tf.sqrt(tf.add(square, stabilizer * mass2)));
    const rate = (this.learningRate * Math.sqrt(mass2)) / mass1;
    const variable = this.variables[position];
    variable.assign(tf.sub(variable, tf.mul(direction, rate)));
  }

  /** The moments travel in the plugin's state, so the step count is all that is left. */
  override async getWeights(): Promise<Weights> {
    return [await this.saveIterations()];
  }

  override async setWeights(weights: Weights): Promise<void> {
    await this.extractIterations(weights);
  }

  save(): PluginState {
    return { ...this.store.save(), progress: [...this.progress] };
  }

  restore(state: PluginState): void {
    this.store.restore(state);
    this.progress = [...(state.progress as Progress[])];
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...this.settings };
  }

  override dispose(): void {
    this.store.dispose();
  }
}
