export { silenceSlowBackendAdvice, slowBackendAdvice } from './advice';
export { capabilities, prepareBackend } from './current-backend';
export type { BackendDeclaration, Capabilities, Rounding } from './declaration';
export type { Operation } from './operation';
export { gelu, geluGrad, reluGrad } from './operations/activations';
export { attention, attentionGrad } from './operations/attention';
export { bltNoise } from './operations/blt';
export { patches, perExampleFilter } from './operations/conv';
export { sparseCrossEntropy } from './operations/cross-entropy';
export { addGaussian } from './operations/gaussian';
export { layerNorm, layerNormGrad } from './operations/layer-norm';
export { lstm, lstmGrad } from './operations/lstm';
export {
  ghostRoundings,
  ghostSquaredNorms,
  productSquaredNorms,
  products,
  rowSquaredNorms,
} from './operations/norms';
export type { LstmAttributes, OperationName, Signatures, WindowAttributes } from './signatures';
export { indicesOf, padForWindow } from './window';
