import type { OperationName } from '@privgrad/core/ops';
import { crossEntropy } from './cross-entropy';
import { gelu, geluGradient, reluGradient } from './activations';
import { attention, attentionGradient } from './attention';
import { patches, perExampleFilter } from './conv';
import type { FusedKernel } from './fused-kernel';
import { layerNorm, layerNormGradient } from './layer-norm';
import { lstm, lstmGradient } from './lstm';
import { addGaussian, bltNoise } from './noise';
import { ghostSquaredNorms, productSquaredNorms, products, rowSquaredNorms } from './norms';

/** A kernel for each fused operation of `@privgrad/core/ops`. The backend declares them all. */
export const FUSED_KERNELS: { readonly [Name in OperationName]: FusedKernel<Name> } = {
  PrivgradAddGaussian: addGaussian,
  PrivgradBltNoise: bltNoise,
  PrivgradRowSquaredNorms: rowSquaredNorms,
  PrivgradProducts: products,
  PrivgradProductSquaredNorms: productSquaredNorms,
  PrivgradGhostSquaredNorms: ghostSquaredNorms,
  PrivgradPatches: patches,
  PrivgradConv2DPerExampleFilter: perExampleFilter,
  PrivgradSparseCrossEntropy: crossEntropy,
  PrivgradLstm: lstm,
  PrivgradLstmGrad: lstmGradient,
  PrivgradLayerNorm: layerNorm,
  PrivgradLayerNormGrad: layerNormGradient,
  PrivgradAttention: attention,
  PrivgradAttentionGrad: attentionGradient,
  PrivgradGelu: gelu,
  PrivgradGeluGrad: geluGradient,
  PrivgradReluGrad: reluGradient,
};
