import type { BackendDeclaration, OperationName } from '@privgrad/core/ops';
import { FUSED_KERNELS } from '../kernels/fused';
import type { Addon } from './addon';

/**
 * What the native backend tells `@privgrad/core` about itself.
 *
 * Guarantee: each rounding is the bound that the Rust kernel states, in units of 2⁻²⁴. Clipping
 * relies on them, and `checkBackendContract` tries them on inputs that cancel.
 */
export function declareNative(addon: Addon, prepare: () => void): BackendDeclaration {
  return {
    operations: Object.keys(FUSED_KERNELS) as OperationName[],
    capabilities: {
      cheapReads: true,
      sharedReshape: true,
      directFusedMatMul: true,
      fastSegmentSum: true,
      skipsLeftZeros: true,
      broadcastsPrelu: true,
    },
    rounding: {
      // One rounding to float32, and less than one more from the sum in float64.
      PrivgradRowSquaredNorms: 2,
      // A relative 2⁻¹⁷.
      PrivgradProducts: 128,
      PrivgradProductSquaredNorms: 128,
      // An entry of each Gram matrix adds at most one block of terms in float32, and all else is in
      // float64. A layer that is narrower than a block keeps the bound for sums in any order.
      PrivgradGhostSquaredNorms: (positions, d, p) =>
        Math.min(d + p + positions + 1, 2 * addon.ghostBlockTerms + 2),
    },
    prepare,
  };
}
