export type * from './contracts/clip';
export type * from './contracts/data';
export type * from './contracts/declarations';
export type * from './contracts/model';
export type * from './contracts/plugin';
export type * from './contracts/release';
export type * from './contracts/sampler';
export type * from './contracts/step';
export * from './contracts/values';
export { createObjective, type ClassWeights, type ObjectiveOptions } from './objective';
export { createRandom, type SecureRandom } from './random';
export { checkNumber, checkOptions, type NumberRange } from './validate';
export type { RunBudget } from './account';
export { checkBackend } from './arithmetic';
export { IncompatiblePluginsError } from './assemble';
export type { Table, Tables } from './data';
export type { Callbacks, WatchOptions } from './fit';
export {
  BudgetError,
  createLedger,
  type AccountingHelp,
  type Ledger,
  type LedgerEntry,
  type LedgerOptions,
  type ReservationTerms,
  type Reservation,
} from './ledger';
export type { Logs, NonPrivateLogs } from './logs';
export type { PrivacyReport, RunStatus } from './report';
export type { Run } from './run';
export { createTrainer, type FitOptions, type Trainer, type TrainerOptions } from './trainer';
export type { LedgerStore } from './ledger-store';
export { indexedDbCheckpoints, type IndexedDbCheckpoints } from './checkpoint/indexed-db';
export type { Checkpoint, CheckpointStore } from './checkpoint/store';
