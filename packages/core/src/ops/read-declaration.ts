import { isKernelRegistered } from '../tfjs/kernels';
import type { BackendDeclaration, Capabilities, Rounding } from './declaration';
import { refuseBackend } from './refusal';
import type { OperationName } from './signatures';

/** A declaration that has been checked, with its defaults filled in. */
export interface Declared {
  readonly operations: ReadonlySet<OperationName>;
  readonly capabilities: Capabilities;
  /** It has an entry for each norm among the `operations`, and for no other. */
  readonly rounding: Rounding;
  /** Runs ignore these, since a backend may be newer than the core. The conformance suite does not. */
  readonly unknownKeys: readonly string[];
  prepare(): void;
}

const NO_CAPABILITIES: Capabilities = {
  cheapReads: false,
  sharedReshape: false,
  directFusedMatMul: false,
  fastSegmentSum: false,
  fastIdentityConvolution: false,
  skipsLeftZeros: false,
  broadcastsPrelu: false,
  slow: false,
};

/**
 * The largest relative error of a sum of squares, in units of 2⁻²⁴. Clipping sets 2⁻¹² of a norm
 * aside for such sums and for scaling. A norm is the product of at most two roots of them, so this
 * takes half of that.
 */
export const MOST_SUM_ROUNDINGS = 2 ** 11;

const SUMS_OF_SQUARES = [
  'PrivgradRowSquaredNorms',
  'PrivgradProducts',
  'PrivgradProductSquaredNorms',
] as const;
const GHOST = 'PrivgradGhostSquaredNorms';

/** A declared ghost bound is tried on these at once, so that a bad one is refused before a run. */
const SAMPLE_SIZES = [1, 2, 100, 10_000];

function refuse(fault: string): never {
  refuseBackend(`its privgradDeclaration ${fault}`);
}

/** The keys of an object that are not among the known ones. */
function unknownKeysOf(value: unknown, what: string, known: readonly string[]): string[] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    refuse(`needs an object as its ${what}, not ${JSON.stringify(value)}`);
  }
  return Object.keys(value).filter((key) => !known.includes(key));
}

function readOperations(names: readonly OperationName[]): Set<OperationName> {
  if (!Array.isArray(names)) refuse('needs an array of kernel names as its operations');
  for (const name of names) {
    if (!isKernelRegistered(name)) refuse(`lists ${name}, but no such kernel is registered for it`);
  }
  return new Set(names);
}

function readCapabilities(given: Partial<Capabilities>): Capabilities {
  const stated = Object.entries(given).filter(
    ([name, value]) => Object.hasOwn(NO_CAPABILITIES, name) && value !== undefined,
  );
  for (const [name, value] of stated) {
    if (typeof value !== 'boolean') refuse(`needs true or false for the capability ${name}`);
  }
  return { ...NO_CAPABILITIES, ...Object.fromEntries(stated) };
}

/** No kernel can do better than 1, since it rounds its result to float32. */
function checkedRoundings(name: string, count: unknown, most = Infinity): number {
  if (typeof count === 'number' && Number.isFinite(count) && count >= 1 && count <= most) {
    return count;
  }
  const range = most === Infinity ? 'of at least 1' : `from 1 to ${most}`;
  refuse(`lists ${name}, so its rounding must be a finite number ${range}, not ${String(count)}`);
}

function readGhostRounding(bound: Rounding[typeof GHOST]): Rounding[typeof GHOST] {
  if (typeof bound !== 'function') {
    refuse(`lists ${GHOST}, so its rounding must be a function of (positions, d, p)`);
  }
  const checked = (positions: number, d: number, p: number): number =>
    checkedRoundings(GHOST, bound(positions, d, p));
  for (const positions of SAMPLE_SIZES) {
    for (const d of SAMPLE_SIZES) for (const p of SAMPLE_SIZES) checked(positions, d, p);
  }
  return checked;
}

function readRounding(given: Rounding, operations: ReadonlySet<OperationName>): Rounding {
  const sums = SUMS_OF_SQUARES.filter((name) => operations.has(name)).map((name) => [
    name,
    checkedRoundings(name, given[name], MOST_SUM_ROUNDINGS),
  ]);
  const ghost = operations.has(GHOST) ? readGhostRounding(given[GHOST]) : undefined;
  return { ...Object.fromEntries(sums), [GHOST]: ghost };
}

/** Checks the current backend's declaration, and refuses the backend if it makes no sense. */
export function readDeclaration(given: BackendDeclaration): Declared {
  const fields = ['operations', 'capabilities', 'rounding', 'prepare'];
  const unknownKeys = unknownKeysOf(given, 'value', fields);
  const { operations: names = [], capabilities = {}, rounding = {}, prepare = () => {} } = given;
  unknownKeys.push(
    ...unknownKeysOf(capabilities, 'capabilities', Object.keys(NO_CAPABILITIES)),
    ...unknownKeysOf(rounding, 'rounding', [...SUMS_OF_SQUARES, GHOST]),
  );
  if (typeof prepare !== 'function') refuse('needs a function as its prepare');
  const operations = readOperations(names);
  return {
    operations,
    capabilities: readCapabilities(capabilities),
    rounding: readRounding(rounding, operations),
    unknownKeys,
    prepare: () => prepare.call(given),
  };
}
