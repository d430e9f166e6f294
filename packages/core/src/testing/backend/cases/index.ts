import type { OperationName } from '../../../ops/signatures';
import { geluCases, geluGradCases, reluGradCases } from './activations';
import { attentionCases, attentionGradCases } from './attention';
import type { Cases } from './case';
import { filterCases, patchCases } from './conv';
import { crossEntropyCases } from './cross-entropy';
import { layerNormCases, layerNormGradCases } from './layer-norm';
import { lstmCases, lstmGradCases } from './lstm';
import { bltCases, gaussianCases } from './noise';
import { ghostNormCases, productCases, productNormCases, rowNormCases } from './norms';

/** The cases of every fused operation. */
export const CASES: { readonly [Name in OperationName]: Cases<Name> } = {
  PrivgradAddGaussian: gaussianCases,
  PrivgradBltNoise: bltCases,
  PrivgradRowSquaredNorms: rowNormCases,
  PrivgradProducts: productCases,
  PrivgradProductSquaredNorms: productNormCases,
  PrivgradGhostSquaredNorms: ghostNormCases,
  PrivgradPatches: patchCases,
  PrivgradConv2DPerExampleFilter: filterCases,
  PrivgradSparseCrossEntropy: crossEntropyCases,
  PrivgradLstm: lstmCases,
  PrivgradLstmGrad: lstmGradCases,
  PrivgradLayerNorm: layerNormCases,
  PrivgradLayerNormGrad: layerNormGradCases,
  PrivgradAttention: attentionCases,
  PrivgradAttentionGrad: attentionGradCases,
  PrivgradGelu: geluCases,
  PrivgradGeluGrad: geluGradCases,
  PrivgradReluGrad: reluGradCases,
};
