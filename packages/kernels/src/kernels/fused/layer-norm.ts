import { shaped } from '../kernel';
import { type FusedKernel, computeEach } from './fused-kernel';

export const layerNorm: FusedKernel<'PrivgradLayerNorm'> = (
  backend,
  { x, gamma, beta },
  { epsilon },
) => {
  const [batch, steps, width] = x.shape;
  const inputs = shaped(backend, {
    x: [x, [batch, steps, width]],
    gamma: [gamma, [width]],
    beta: [beta, [width]],
  });
  return backend.compute(x.shape, 'float32', (out) =>
    backend.addon.layerNorm(inputs, [out], x.shape, epsilon),
  );
};

export const layerNormGradient: FusedKernel<'PrivgradLayerNormGrad'> = (
  backend,
  { x, gamma, dy },
  { epsilon },
) => {
  const [batch, steps, width] = x.shape;
  const inputs = shaped(backend, {
    x: [x, [batch, steps, width]],
    gamma: [gamma, [width]],
    dy: [dy, x.shape],
  });
  return computeEach(backend, [x.shape, [batch, width], [batch, width]], (outs) =>
    backend.addon.layerNormGradient(inputs, outs, x.shape, epsilon),
  );
};
