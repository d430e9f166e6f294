import { composedKernels } from './composed';
import { convKernels } from './conv';
import { crossEntropyKernels } from './cross-entropy';
import { depthwiseKernels } from './depthwise';
import { elementwiseKernels } from './elementwise';
import { indexingKernels } from './indexing';
import type { Kernels } from './kernel';
import { layerKernels } from './layers';
import { layoutKernels } from './layout';
import { matMulKernels } from './matmul';
import { privateKernels } from './private';
import { reduceKernels } from './reduce';

/** Every kernel that the backend has of its own. */
export const KERNELS: Kernels = {
  ...composedKernels,
  ...convKernels,
  ...crossEntropyKernels,
  ...depthwiseKernels,
  ...elementwiseKernels,
  ...indexingKernels,
  ...layerKernels,
  ...layoutKernels,
  ...matMulKernels,
  ...privateKernels,
  ...reduceKernels,
};
