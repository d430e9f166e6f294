import { epsilonFor, noiseMultiplierFor } from '@privgrad/accounting';
import type { Outcome } from './outcome';
import type { CALIBRATE, EPSILON, PLAN } from './command-flags';
import { UsageError, type Values } from './flags';

function planOf(flags: Values<typeof PLAN>): {
  delta: number;
  samplingRate: number;
  steps: number;
} {
  const { delta, rows, batchSize, epochs } = flags;
  const bySize = rows !== undefined && batchSize !== undefined;
  if (flags.samplingRate === undefined ? !bySize : (rows ?? batchSize) !== undefined) {
    throw new UsageError('Give either --sampling-rate, or --rows and --batch-size.');
  }
  const samplingRate = flags.samplingRate ?? batchSize! / rows!;
  if (samplingRate > 1) throw new UsageError('--batch-size must be at most --rows.');
  if ((flags.steps === undefined) === (epochs === undefined)) {
    throw new UsageError('Give either --steps or --epochs.');
  }
  // As the trainer counts them.
  const steps = flags.steps ?? Math.max(1, Math.ceil(epochs! / samplingRate - 1e-9));
  return { delta, samplingRate, steps };
}

export function epsilon(flags: Values<typeof EPSILON>): Outcome {
  const run = { noiseMultiplier: flags.noiseMultiplier, ...planOf(flags) };
  return { facts: { epsilon: epsilonFor(run), ...run } };
}

export function calibrate(flags: Values<typeof CALIBRATE>): Outcome {
  const plan = planOf(flags);
  const noiseMultiplier = noiseMultiplierFor({ epsilon: flags.epsilon, ...plan });
  return { facts: { noiseMultiplier, epsilon: epsilonFor({ noiseMultiplier, ...plan }), ...plan } };
}
