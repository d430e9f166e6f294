import { composedKernels } from './composed';
import { convKernels } from './conv';
import { crossEntropyGradientKernels } from './fused/cross-entropy';
import { depthwiseKernels } from './depthwise';
import { elementwiseKernels } from './elementwise';
import { FUSED_KERNELS } from './fused';
import { activationGradientKernels } from './fused/activations';
import { indexingKernels } from './indexing';
import type { Kernels } from './kernel';
import { layoutKernels } from './layout';
import { matMulKernels } from './matmul';
import { reduceKernels } from './reduce';

/** Every kernel that the backend has of its own. */
export const KERNELS: Kernels = {
  ...composedKernels,
  ...convKernels,
  ...crossEntropyGradientKernels,
  ...depthwiseKernels,
  ...elementwiseKernels,
  ...indexingKernels,
  ...layoutKernels,
  ...matMulKernels,
  ...FUSED_KERNELS,
  ...activationGradientKernels,
  ...reduceKernels,
};
