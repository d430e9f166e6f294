export {
  ballsInBinsAccounting,
  type BallsInBinsAccountingOptions,
} from './balls-in-bins-accounting';
export { ballsInBinsDefinition } from './bins/event';
export type { DeltaEstimate, SimulationOptions, Verification } from './bins/monte-carlo';
export {
  ballsInBinsEpsilon,
  estimateBallsInBinsDelta,
  verifyBallsInBins,
  type BallsInBinsQuery,
} from './bins/queries';
export { tuneForBallsInBins, type TunedStrategy, type TuneOptions } from './bins/tune';
export { correlatedNoise, type CorrelatedNoiseOptions } from './correlated-noise';
export { optimalBandedStrategy, type BandedOptions } from './optimize/banded';
export { optimalBltStrategy } from './optimize/blt';
export { optimalStrategy, type CertifiedStrategy, type DenseOptions } from './optimize/dense';
export { optimalToeplitzStrategy, type ToeplitzOptions } from './optimize/toeplitz';
export {
  bltStrategy,
  inverseSquareRootStrategy,
  matrixStrategy,
  squareRootStrategy,
  toeplitzStrategy,
  treeStrategy,
  type SquareRootOptions,
} from './strategy/families';
export { parseStrategy, serializeStrategy } from './strategy/file';
export { strategyLoss, strategySensitivity, type LossOptions } from './strategy/loss';
export type { Participation, Sensitivity } from './strategy/sensitivity';
export type { OptimizedStrategy, Strategy } from './strategy/strategy';
export type { Workload } from './strategy/workload';
