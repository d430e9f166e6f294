export { discreteNoise } from './discrete-noise';
