import * as tf from '@tensorflow/tfjs';
import { checkOptions } from '../../contracts/options';
import { checkBackend } from '../../ops/check-backend';
import { currentDeclaration, prepareBackend } from '../../ops/current-backend';
import type { Capabilities } from '../../ops/declaration';
import type { OperationName } from '../../ops/signatures';
import { OPERATIONS } from '../../ops/table';
import { ContractError, demand } from '../harness';
import { CAPABILITY_CHECKS } from './capability-checks';
import { checkLossGradient, checkOperation } from './operation-checks';
import { ROUNDING_CHECKS } from './rounding-checks';

/** Options of {@link checkBackendContract}. */
export interface BackendContractOptions {
  /** The operations to check, with their rounding. All of them unless set. */
  readonly operations?: readonly OperationName[];
}

type Check = [subject: string, run: () => Promise<void>];

function checksOf(name: OperationName): Check[] {
  const checks: Check[] = [[name, () => checkOperation(name)]];
  if (name in ROUNDING_CHECKS) {
    checks.push([`The rounding of ${name}`, ROUNDING_CHECKS[name as keyof typeof ROUNDING_CHECKS]]);
  }
  if (name === 'PrivgradSparseCrossEntropy') {
    checks.push([`The gradient of ${name}`, checkLossGradient]);
  }
  return checks;
}

function capabilityChecks(): Check[] {
  const { capabilities } = currentDeclaration();
  return Object.entries(CAPABILITY_CHECKS).flatMap(([name, check]): Check[] =>
    check && capabilities[name as keyof Capabilities] ? [[`The capability ${name}`, check]] : [],
  );
}

async function checkDeclaration(): Promise<void> {
  await checkBackend();
  // It is called before every run, so a second call must be harmless.
  prepareBackend();
  const { operations, unknownKeys } = currentDeclaration();
  demand(
    unknownKeys.length === 0,
    `it has keys that this version of @privgrad/core does not know: ${unknownKeys.join(', ')}`,
  );
  for (const name of operations) {
    demand(Object.hasOwn(OPERATIONS, name), `it lists ${name}, which is not a fused operation`);
  }
}

async function faultsOf(checks: readonly Check[]): Promise<string[]> {
  const faults: string[] = [];
  for (const [subject, run] of checks) {
    await run().catch((error: Error) => {
      faults.push(`${subject}: ${(error.cause instanceof Error ? error.cause : error).message}.`);
    });
  }
  return faults;
}

/**
 * Checks the current backend against its declaration, and rejects with a {@link ContractError} that
 * lists every fault. Each fused operation's twin, and its kernel if that is declared, must agree
 * with a float64 reference and keep the rows apart. Each declared capability and rounding is tried.
 *
 * Passing is evidence, not proof: a rounding bound must hold for every input, and this tries some.
 */
export async function checkBackendContract(options: BackendContractOptions = {}): Promise<void> {
  checkOptions('checkBackendContract', options, ['operations']);
  const known = Object.keys(OPERATIONS) as OperationName[];
  const { operations = known } = options;
  if (!Array.isArray(operations) || !operations.every((name) => known.includes(name))) {
    throw new TypeError(
      `checkBackendContract: operations must be a list of these names: ${known.join(', ')}.`,
    );
  }
  await tf.ready();
  let faults = await faultsOf([['Its declaration and arithmetic', checkDeclaration]]);
  if (faults.length === 0) {
    faults = await faultsOf([...operations.flatMap(checksOf), ...capabilityChecks()]);
  }
  if (faults.length === 0) return;
  throw new ContractError(
    [`The backend ${tf.getBackend()} breaks its contract.`, ...faults].join('\n- '),
  );
}
