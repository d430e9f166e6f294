import * as clipping from '@privgrad/clipping';
import { discreteNoise } from '@privgrad/discrete-noise';
import { windowSampler } from '@privgrad/forecasting';
import { ballsInBinsAccounting, correlatedNoise } from '@privgrad/matrix-mf';
import * as optimizers from '@privgrad/optimizers';
import * as samplers from '@privgrad/samplers';
import { privateMetrics } from '@privgrad/tuning';

const batchSize = 16;
const halving = (step) => (step < 2 ? 1 : 0.5);

/** Every plugin, with settings that bring all of it into play within a few steps on 64 rows. */
export const CATALOGUE = [
  samplers.poisson({ batchSize }),
  samplers.truncatedPoisson({ batchSize, maxBatchSize: 24 }),
  samplers.fixedSize({ batchSize }),
  samplers.inOrder({ batchSize }),
  samplers.shuffle({ batchSize }),
  samplers.ballsInBins({ batchSize }),
  samplers.cyclicPoisson({ batchSize, groups: 2 }),
  samplers.perUser({ users: Array.from({ length: 64 }, (_, row) => row % 24), batchSize: 6 }),
  samplers.autoSampler({ batchSize }),
  windowSampler({ unit: 'event', batchSize: 6 }),
  clipping.flatClip(),
  clipping.groupClip({ groups: 'layer' }),
  clipping.quantileClip(),
  clipping.adaSig(),
  clipping.jlClip({ projections: 1 }),
  clipping.lipDp({ inputNorm: 2 }),
  optimizers.dfa(),
  optimizers.rgp({ rank: 2, warmupSteps: 1 }),
  optimizers.adaDp({ warmupSteps: 1 }),
  optimizers.biasOnly({ fullEpochs: 0.25 }),
  optimizers.dynamicDp(),
  optimizers.clipSchedule({ factors: halving }),
  optimizers.noiseSchedule({ factors: halving }),
  optimizers.noiseDecay({ kind: 'exponential' }),
  optimizers.noiseOnPlateau({ scoreOnPublicData: () => 0, period: 1, window: 1 }),
  optimizers.learningRateSchedule(),
  optimizers.privateAdam(),
  optimizers.privateRmsProp(),
  optimizers.fractionalMemory({ window: 3 }),
  correlatedNoise({ strategy: 'banded', bands: 2 }),
  ballsInBinsAccounting(),
  discreteNoise(),
  privateMetrics(),
];
