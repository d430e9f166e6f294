import * as tf from '@tensorflow/tfjs';
import type { Implementation } from '../../ops/operation';
import { sparseCrossEntropy } from '../../ops/operations/cross-entropy';
import type { OperationName, Signatures } from '../../ops/signatures';
import { OPERATIONS } from '../../ops/table';
import { ContractError, demand } from '../harness';
import { type HostArray, demandClose, dot, numericGradient, onBackend, sample } from './arrays';
import { CASES } from './cases';
import type { Case, Cases } from './cases/case';
import { crossEntropyOf, labelled } from './cases/cross-entropy';

type Inputs = Record<string, HostArray>;
type Run = (inputs: Inputs) => Promise<HostArray[]>;

/** What one row is replaced by, to see whether the others notice. */
const REPLACEMENTS = [NaN, Infinity, -Infinity, 1e30, 0];

function rowOf({ shape, values }: HostArray, row: number): Float64Array {
  const size = values.length / shape[0];
  return values.subarray(row * size, (row + 1) * size);
}

/** Replaces one row of one input at a time, and demands the same bits in all the other rows. */
async function checkRowIndependence(
  run: Run,
  inputs: Inputs,
  { byRow, carriesNonFinite }: { byRow: readonly string[]; carriesNonFinite?: number },
): Promise<void> {
  const rows = inputs[byRow[0]].shape[0];
  const clean = await run(inputs);
  for (const key of byRow) {
    for (const [index, value] of REPLACEMENTS.entries()) {
      const changed = { shape: inputs[key].shape, values: inputs[key].values.slice() };
      const row = index % rows;
      rowOf(changed, row).fill(value);
      const outputs = await run({ ...inputs, [key]: changed });
      const cause = `${value} in row ${row} of ${key}`;
      for (let other = 0; other < rows; other++) {
        const isSame = (output: HostArray, i: number): boolean => {
          const before = rowOf(clean[i], other);
          return rowOf(output, other).every((element, j) => element === before[j]);
        };
        demand(
          other === row || outputs.every(isSame),
          `${cause} changes the result of row ${other}`,
        );
      }
      if (carriesNonFinite === undefined || Number.isFinite(value)) continue;
      const isLost = rowOf(outputs[carriesNonFinite], row).some(Number.isFinite);
      demand(!isLost, `${cause} gives a finite result`);
    }
  }
}

async function checkCase<Name extends OperationName>(
  name: Name,
  cases: Cases<Name>,
  { inputs: given, attrs, expected, floor }: Case<Name>,
): Promise<void> {
  const [operation, inputs] = [OPERATIONS[name], given as Inputs];
  const rows = inputs[cases.byRow[0]]?.shape[0] ?? 0;
  const runner =
    (implementation: Implementation<Name>): Run =>
    async (arrays) => {
      const outputs = await onBackend(arrays, (tensors) =>
        implementation(tensors as Signatures[Name]['inputs'], attrs as Signatures[Name]['attrs']),
      );
      return cases.normalise?.(outputs, rows) ?? outputs;
    };
  const check = async (part: string, run: Run, twin?: HostArray[]): Promise<HostArray[]> => {
    try {
      const outputs = await run(inputs);
      demandClose(outputs, [expected].flat() as HostArray[], 'the float64 reference', floor);
      if (twin) demandClose(outputs, twin, 'its twin', floor);
      if (rows > 1) await checkRowIndependence(run, inputs, cases);
      return outputs;
    } catch (error) {
      const shapes = Object.entries(inputs).map(([key, { shape }]) => `${key} [${shape}]`);
      throw new ContractError(`its ${part}, on ${shapes.join(', ')}: ${(error as Error).message}`);
    }
  };
  const twin = await check('twin', runner(operation.twin));
  if (operation.isFused()) await check('kernel', runner(operation), twin);
}

/** Checks an operation's twin on the current backend, and its kernel if that is declared. */
export async function checkOperation<Name extends OperationName>(name: Name): Promise<void> {
  const cases: Cases<Name> | undefined = CASES[name];
  const list = cases?.list() ?? [];
  demand(list.length > 0, 'the suite has no cases for it');
  for (const item of list) await checkCase(name, cases, item);
}

/** The loss is the one operation that runs on the tape, so its kernel needs a gradient. */
export async function checkLossGradient(): Promise<void> {
  const inputs = { ...labelled(3, 7), dy: sample('dy', [3]) };
  const found = await onBackend(inputs, ({ labels, p, dy }) =>
    tf.grad((x) => sparseCrossEntropy({ labels, p: x }))(p, dy),
  );
  const loss = (p: HostArray): number => dot(inputs.dy, crossEntropyOf(inputs.labels, p));
  demandClose(found, [numericGradient(inputs.p, loss)], 'the float64 reference');
}
