export type { EncoderConfig } from './architecture';
export { createEncoder, type EncoderOptions } from './create';
export { registerEncoder, type Pooling } from './encoder-layer';
export { loadEncoder, type Encoder, type LoadEncoderOptions } from './load';
