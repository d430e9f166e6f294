import type { Values } from '../../backend/addon';
import type { NativeBackend } from '../../backend/backend';
import { type Inputs, shaped, volume } from '../kernel';
import { type FusedKernel, computeEach } from './fused-kernel';

/** Each result depends on its own row alone, and is correct to float32's last bit. */
export const rowSquaredNorms: FusedKernel<'PrivgradRowSquaredNorms'> = (backend, { x }) => {
  if (x.shape.length === 0)
    throw new Error('Row norms need a tensor with a batch axis, not a scalar.');
  return backend.compute([x.shape[0]], 'float32', (out) =>
    backend.addon.rowSquaredNorms(backend.floats(x), out, volume(x.shape, 1)),
  );
};

/** The values of `a` and `s`, and their sizes as [batch, steps, d, p]. */
function factors(backend: NativeBackend, { a, s }: Inputs<'a' | 's'>): [Values[], number[]] {
  const [[batch, steps, d], [, , p]] = [a.shape, s.shape];
  const inputs = shaped(backend, { a: [a, [batch, steps, d]], s: [s, [batch, steps, p]] });
  return [inputs, [batch, steps, d, p]];
}

/** Each example's `aᵀs` as a row, and the rows' squared norms. */
export const products: FusedKernel<'PrivgradProducts'> = (backend, given) => {
  const [inputs, dims] = factors(backend, given);
  return computeEach(backend, [[dims[0], volume(dims, 2)], [dims[0]]], (outs) =>
    backend.addon.products(inputs, outs, dims),
  );
};

/** The squared norm of each example's `aᵀs`, without storing those products. */
function squaredNorms(
  method: 'productSquaredNorms' | 'ghostSquaredNorms',
): FusedKernel<'PrivgradProductSquaredNorms'> & FusedKernel<'PrivgradGhostSquaredNorms'> {
  return (backend, given) => {
    const [inputs, dims] = factors(backend, given);
    return backend.compute([dims[0]], 'float32', (out) =>
      backend.addon[method](inputs, [out], dims),
    );
  };
}

export const productSquaredNorms = squaredNorms('productSquaredNorms');
export const ghostSquaredNorms = squaredNorms('ghostSquaredNorms');
