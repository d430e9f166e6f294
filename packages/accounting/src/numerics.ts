export { logGamma } from './numerics/gamma';
export { gaussianDelta } from './numerics/gaussian-curve';
export { normalCdf, normalLogCdf, normalQuantile } from './numerics/normal';
export { renyiToEpsilon } from './numerics/renyi-conversion';
export { roundUp } from './numerics/round-up';
export { bisect } from './numerics/search';
