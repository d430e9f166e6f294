import * as tf from '@tensorflow/tfjs';
import { runKernel } from '../tfjs/kernels';
import { currentDeclaration } from './current-backend';
import type { OperationName, Signatures } from './signatures';

/** A function with the signature of a fused operation. */
export type Implementation<Name extends OperationName> = (
  inputs: Signatures[Name]['inputs'],
  attrs: Signatures[Name]['attrs'],
) => Signatures[Name]['outputs'];

/** A fused operation. It runs the backend's kernel if that is declared, and its twin if not. */
export interface Operation<Name extends OperationName> extends Implementation<Name> {
  /** The same function in plain TensorFlow.js operations. */
  readonly twin: Implementation<Name>;
  /** Whether the current backend declares a kernel for it. */
  isFused(): boolean;
}

/** Joins a kernel's name to its twin. Inputs for which `kernelTakes` is false go to the twin. */
export function defineOperation<Name extends OperationName>(
  name: Name,
  portable: Implementation<Name>,
  kernelTakes: (inputs: Signatures[Name]['inputs']) => boolean = () => true,
): Operation<Name> {
  const isFused = (): boolean => currentDeclaration().operations.has(name);
  const twin: Implementation<Name> = (inputs, attrs) => tf.tidy(() => portable(inputs, attrs));
  const run: Implementation<Name> = (inputs, attrs) =>
    isFused() && kernelTakes(inputs)
      ? (runKernel(name, inputs, attrs as object | undefined) as Signatures[Name]['outputs'])
      : twin(inputs, attrs);
  return Object.assign(run, { twin, isFused });
}
