import type { OperationName, Signatures } from '@privgrad/core/ops';
import type * as tf from '@tensorflow/tfjs';
import type { Values } from '../../backend/addon';
import type { NativeBackend } from '../../backend/backend';

type Signature<Name extends OperationName> = Signatures<tf.TensorInfo>[Name];

/** The kernel of a fused operation, typed by its row in the table of `@privgrad/core/ops`. */
export type FusedKernel<Name extends OperationName> = (
  backend: NativeBackend,
  inputs: Signature<Name>['inputs'],
  attrs: Signature<Name>['attrs'],
) => Signature<Name>['outputs'];

/** `backend.computeAll`, with a type that counts the results. */
export function computeEach<Shapes extends number[][]>(
  backend: NativeBackend,
  shapes: [...Shapes],
  fill: (outs: Values[]) => void,
): { [Index in keyof Shapes]: tf.TensorInfo } {
  return backend.computeAll(shapes, fill) as { [Index in keyof Shapes]: tf.TensorInfo };
}
