import type { Operation } from './operation';
import { gelu, geluGrad, reluGrad } from './operations/activations';
import { attention, attentionGrad } from './operations/attention';
import { bltNoise } from './operations/blt';
import { patches, perExampleFilter } from './operations/conv';
import { sparseCrossEntropy } from './operations/cross-entropy';
import { addGaussian } from './operations/gaussian';
import { layerNorm, layerNormGrad } from './operations/layer-norm';
import { lstm, lstmGrad } from './operations/lstm';
import {
  ghostSquaredNorms,
  productSquaredNorms,
  products,
  rowSquaredNorms,
} from './operations/norms';
import type { OperationName } from './signatures';

/** Every fused operation, by its kernel's name. A signature with no row here does not compile. */
export const OPERATIONS: { readonly [Name in OperationName]: Operation<Name> } = {
  PrivgradAddGaussian: addGaussian,
  PrivgradBltNoise: bltNoise,
  PrivgradRowSquaredNorms: rowSquaredNorms,
  PrivgradProducts: products,
  PrivgradProductSquaredNorms: productSquaredNorms,
  PrivgradGhostSquaredNorms: ghostSquaredNorms,
  PrivgradPatches: patches,
  PrivgradConv2DPerExampleFilter: perExampleFilter,
  PrivgradSparseCrossEntropy: sparseCrossEntropy,
  PrivgradLstm: lstm,
  PrivgradLstmGrad: lstmGrad,
  PrivgradLayerNorm: layerNorm,
  PrivgradLayerNormGrad: layerNormGrad,
  PrivgradAttention: attention,
  PrivgradAttentionGrad: attentionGrad,
  PrivgradGelu: gelu,
  PrivgradGeluGrad: geluGrad,
  PrivgradReluGrad: reluGrad,
};
