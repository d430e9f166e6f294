export { attention } from './attention';
export { conv, convTranspose, depthwiseConv } from './conv';
export { dense } from './dense';
export { bias, dropout, gelu, scale } from './elementwise';
export { lookup } from './lookup';
export { layerNorm } from './normalize';
