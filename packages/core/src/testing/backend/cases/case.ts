import type { OperationName, Signatures } from '../../../ops/signatures';
import type { HostArray } from '../arrays';

type Signature<Name extends OperationName> = Signatures<HostArray>[Name];

/** Inputs of an operation, and its outputs from plain float64 loops. */
export interface Case<Name extends OperationName> {
  readonly inputs: Signature<Name>['inputs'];
  readonly attrs?: Signature<Name>['attrs'];
  readonly expected: Signature<Name>['outputs'];
  /** The size below which errors are absolute and not relative. 1 unless set. */
  readonly floor?: number;
}

/** How one operation is tried. */
export interface Cases<Name extends OperationName> {
  /** The inputs whose first axis is the rows. If there is any, every output's first axis is too. */
  readonly byRow: readonly (keyof Signature<Name>['inputs'] & string)[];
  /** An output whose row must not be finite when that row of an input is not. */
  readonly carriesNonFinite?: number;
  /** Brings outputs to the shapes of `expected`, where the signature leaves them open. */
  normalise?(outputs: HostArray[], rows: number): HostArray[];
  list(): Case<Name>[];
}

/** [rows, width]: empty, single, and to either side of the widths of vector instructions. */
export const MATRIX_SHAPES = [
  [0, 3],
  [1, 1],
  [3, 7],
  [2, 16],
  [5, 33],
  [3, 1031],
];
