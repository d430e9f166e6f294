export type * from './contracts/clip';
export type * from './contracts/data';
export type * from './contracts/declarations';
export type * from './contracts/ledger';
export type * from './contracts/model';
export type * from './contracts/plugin';
export type * from './contracts/release';
export type * from './contracts/sampler';
export type * from './contracts/step';
export type * from './contracts/traits';
export * from './contracts/values';
export {
  BudgetError,
  IncompatiblePluginsError,
  hasCode,
  withCode,
  type ErrorCode,
} from './contracts/errors';
export { parseStored } from './contracts/stored';
export { EXAMPLE_UNIT, TRAINING_LABEL } from './contracts/labels';
export { createObjective, type ClassWeights, type ObjectiveOptions } from './model/objective';
export { createRandom, type SecureRandom } from './step/random';
export { checkNumber, checkOptions, type NumberRange } from './contracts/options';
export { calibratePlan, spareDelta, type RunBudget } from './ledger/budget';
export { checkBackend } from './ops/check-backend';
export type { Table, Tables } from './run/data';
export type { Callbacks, WatchOptions } from './run/fit';
export { createLedger, type LedgerOptions } from './ledger/ledger';
export { plansOf } from './ledger/plans';
export type { Subject } from './contracts/subject';
export type { Logs, NonPrivateLogs } from './run/logs';
export type { PrivacyReport, RunStatus } from './report/privacy-report';
export type { Run } from './run/run';
export { createTrainer, type FitOptions, type Trainer, type TrainerOptions } from './run/trainer';
export { createTrials, type SelectionFacts, type Trials } from './run/trials';
export type { LedgerStore } from './ledger/store';
export { indexedDbCheckpoints, type IndexedDbCheckpoints } from './checkpoint/indexed-db';
export type { Checkpoint, CheckpointStore } from './checkpoint/store';
