import { convKernels } from './conv';
import { elementwiseKernels } from './elementwise';
import { indexingKernels } from './indexing';
import type { Kernels } from './kernel';
import { layoutKernels } from './layout';
import { matMulKernels } from './matmul';
import { privateKernels } from './private';
import { reduceKernels } from './reduce';

/** Every kernel that the backend has of its own. */
export const KERNELS: Kernels = {
  ...convKernels,
  ...elementwiseKernels,
  ...indexingKernels,
  ...layoutKernels,
  ...matMulKernels,
  ...privateKernels,
  ...reduceKernels,
};
