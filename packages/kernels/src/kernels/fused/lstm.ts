import type { LstmAttributes } from '@privgrad/core/ops';
import type * as tf from '@tensorflow/tfjs';
import { shaped } from '../kernel';
import { type FusedKernel, computeEach } from './fused-kernel';

function isHard({ recurrentActivation: name }: LstmAttributes): boolean {
  if (name !== 'sigmoid' && name !== 'hardSigmoid') {
    throw new Error(`recurrentActivation must be 'sigmoid' or 'hardSigmoid', not '${name}'.`);
  }
  return name === 'hardSigmoid';
}

function lstmShapes(
  sequence: tf.TensorInfo,
  kernel: tf.TensorInfo,
): Record<'byUnit' | 'byGate' | 'state' | 'weights', number[]> {
  const [[batch, steps], [units]] = [sequence.shape, kernel.shape];
  return {
    byUnit: [batch, steps, units],
    byGate: [batch, steps, 4 * units],
    state: [batch, units],
    weights: [units, 4 * units],
  };
}

export const lstm: FusedKernel<'PrivgradLstm'> = (backend, { z, kernel, h0, c0 }, attrs) => {
  const { byUnit, byGate, state, weights } = lstmShapes(z, kernel);
  const inputs = shaped(backend, {
    z: [z, byGate],
    kernel: [kernel, weights],
    h0: [h0, state],
    c0: [c0, state],
  });
  return computeEach(backend, [byUnit, byUnit, byGate], (outs) =>
    backend.addon.lstm(inputs, outs, byUnit, isHard(attrs)),
  );
};

export const lstmGradient: FusedKernel<'PrivgradLstmGrad'> = (
  backend,
  { dh, dc, gates, c, c0, kernel },
  attrs,
) => {
  const { byUnit, byGate, state, weights } = lstmShapes(gates, kernel);
  const inputs = shaped(backend, {
    dh: [dh, byUnit],
    dc: [dc, state],
    gates: [gates, byGate],
    c: [c, byUnit],
    c0: [c0, state],
    kernel: [kernel, weights],
  });
  return computeEach(backend, [byGate, state, state], (outs) =>
    backend.addon.lstmGradient(inputs, outs, byUnit, isHard(attrs)),
  );
};
