export { optionOrAlias } from './contracts/alias';
export type * from './contracts/clip';
export type * from './contracts/data';
export type * from './contracts/declarations';
export {
  BudgetError,
  IncompatiblePluginsError,
  hasCode,
  withCode,
  type ErrorCode,
} from './contracts/errors';
export { EXAMPLE_UNIT, TRAINING_LABEL } from './contracts/labels';
export type * from './contracts/ledger';
export type * from './contracts/model';
export { checkNumber, checkOptions, type NumberRange } from './contracts/options';
export type * from './contracts/plugin';
export type * from './contracts/release';
export type * from './contracts/sampler';
export type * from './contracts/step';
export { parseStored } from './contracts/stored';
export type { Subject } from './contracts/subject';
export type * from './contracts/traits';
export * from './contracts/values';
export { indexedDbCheckpoints, type IndexedDbCheckpoints } from './checkpoint/indexed-db';
export type { Checkpoint, CheckpointStore } from './checkpoint/store';
export { calibratePlan, spareDelta, type RunBudget } from './ledger/budget';
export { createLedger, type LedgerOptions } from './ledger/ledger';
export { plansOf } from './ledger/plans';
export type { LedgerStore } from './ledger/store';
export { createObjective, type ClassWeights, type ObjectiveOptions } from './model/objective';
export { checkBackend } from './ops/check-backend';
export type { PrivacyReport, RunStatus } from './report/privacy-report';
export { checkStoredReport } from './report/stored-report';
export type { Table, Tables } from './run/data';
export type { Callbacks, WatchOptions } from './run/fit';
export type { Logs, NonPrivateLogs } from './run/logs';
export type { Run } from './run/run';
export { createTrainer, type FitOptions, type Trainer, type TrainerOptions } from './run/trainer';
export { createTrials, type SelectionFacts, type Trials } from './run/trials';
export { createRandom, type SecureRandom } from './step/random';
