import { shaped, volume } from '../kernel';
import { type FusedKernel, computeEach } from './fused-kernel';

/** `(x + stdDev * z) * scale`, where the key and the nonce alone fix `z`. Never reuse the pair. */
export const addGaussian: FusedKernel<'PrivgradAddGaussian'> = (
  backend,
  { x },
  { key, nonce, stdDev, scale },
) =>
  backend.compute(x.shape, 'float32', (out) =>
    backend.addon.addGaussian(backend.floats(x), out, key, nonce, stdDev, scale),
  );

/** Correlates the draws `z` through `state` and adds them to `x`. Gives that and the next state. */
export const bltNoise: FusedKernel<'PrivgradBltNoise'> = (backend, { x, z, state }, attrs) => {
  const [theta, omega, size] = [Array.from(attrs.theta), Array.from(attrs.omega), volume(x.shape)];
  const inputs = shaped(backend, {
    x: [x, x.shape],
    z: [z, [size]],
    state: [state, [theta.length, size]],
  });
  return computeEach(backend, [x.shape, state.shape], (outs) =>
    backend.addon.bltNoise(inputs, outs, theta, omega, attrs.stdDev, attrs.scale),
  );
};
