import * as tf from '@tensorflow/tfjs';
import type { Values } from '../backend/addon';
import type { NativeBackend, NumericType } from '../backend/backend';
import {
  family,
  type Inputs,
  isFloat,
  isNumeric,
  type Kernel,
  type Kernels,
  volume,
} from './kernel';

interface UnaryAttrs {
  alpha?: number;
  clipValueMin?: number;
  clipValueMax?: number;
}

function unary(
  name: string,
  from: NumericType,
  to: NumericType,
): Kernel<Inputs<'x'>, UnaryAttrs | undefined> {
  return (backend, { x }, attrs) => {
    if (x.dtype !== from) return undefined;
    const [p, q] = [attrs?.alpha ?? attrs?.clipValueMin ?? 0, attrs?.clipValueMax ?? 0];
    return backend.compute(x.shape, to, (out) =>
      backend.addon.unary(name, backend.values(x), out, p, q),
    );
  };
}

function zip(
  backend: NativeBackend,
  name: string,
  a: tf.TensorInfo,
  b: tf.TensorInfo,
  from: NumericType,
  to: NumericType,
): tf.TensorInfo {
  const shape = tf.backend_util.assertAndGetBroadcastShape(a.shape, b.shape);
  const [left, right] = [backend.values(a, from), backend.values(b, from)];
  return backend.compute(shape, to, (out) =>
    backend.addon.binary(name, left, a.shape, right, b.shape, out),
  );
}

function binary(
  name: string,
  types: readonly NumericType[],
  to?: NumericType,
): Kernel<Inputs<'a' | 'b'>> {
  return (backend, { a, b }) => {
    const from = a.dtype as NumericType;
    return from === b.dtype && types.includes(from)
      ? zip(backend, name, a, b, from, to ?? from)
      : undefined;
  };
}

const NUMBERS = ['float32', 'int32'] as const;
const [plainAdd, plainMultiply] = [binary('Add', NUMBERS), binary('Multiply', NUMBERS)];

/** Below this size, putting a product off costs more than the pass over memory that it may save. */
const WORTH_FUSING = 2 ** 14;

/**
 * Optimizers multiply a whole weight by a number and then add the result. That product is deferred,
 * so that `add` can do both in one pass.
 */
const multiply: Kernel<Inputs<'a' | 'b'>> = (backend, { a, b }) => {
  const [x, scalar] = a.shape.length === 0 ? [b, a] : [a, b];
  if (scalar.shape.length > 0 || !isFloat(a) || !isFloat(b) || volume(x.shape) < WORTH_FUSING) {
    return plainMultiply(backend, { a, b }, undefined as never);
  }
  const [values, factor] = [backend.values(x), backend.host(scalar)[0]];
  const fill = (out: Values): void =>
    backend.addon.binary('Multiply', values, x.shape, Float32Array.of(factor), [], out);
  return backend.defer(x.shape, [values], fill, { scaled: { values, factor } });
};

const add: Kernel<Inputs<'a' | 'b'>> = (backend, { a, b }) => {
  const alike = isFloat(a) && isFloat(b) && tf.util.arraysEqual(a.shape, b.shape);
  const fused =
    alike && (backend.throughProduct('Add', b, a) ?? backend.throughProduct('Add', a, b));
  if (fused) return fused;
  const [left, right] = [backend.pendingScale(a), backend.pendingScale(b)];
  if (!alike || !(left || right)) return plainAdd(backend, { a, b }, undefined as never);
  const [x, y] = [left?.values ?? backend.values(a), right?.values ?? backend.values(b)];
  return backend.compute(a.shape, 'float32', (out) =>
    backend.addon.scaledSum(x, left?.factor ?? 1, y, right?.factor ?? 1, out),
  );
};

const prelu: Kernel<Inputs<'x' | 'alpha'>> = (backend, { x, alpha }) =>
  isFloat(x) && isFloat(alpha) ? zip(backend, 'Prelu', x, alpha, 'float32', 'float32') : undefined;

const eluGrad: Kernel<Inputs<'dy' | 'y'>> = (backend, { dy, y }) =>
  isFloat(dy) && isFloat(y) ? zip(backend, 'EluGrad', dy, y, 'float32', 'float32') : undefined;

/** The small whole powers that norms, GELU and their gradients use. */
const pow: Kernel<Inputs<'a' | 'b'>> = (backend, { a, b }) => {
  if (!isFloat(a) || !isFloat(b) || b.shape.length > 0) return undefined;
  const [x, power] = [backend.values(a), backend.host(b)[0]];
  const times = (y: Values, out: Values): void =>
    backend.addon.binary('Multiply', x, a.shape, y, a.shape, out);
  if (power !== 1 && power !== 2 && power !== 3) return undefined;
  return backend.compute(a.shape, 'float32', (out) => {
    if (power === 1) return backend.addon.addAll([x], out);
    if (power === 2) return times(x, out);
    backend.withScratch(x.length, (square) => {
      times(x, square);
      times(square, out);
    });
  });
};

const cast: Kernel<Inputs<'x'>, tf.CastAttrs> = (backend, { x }, { dtype }) => {
  if (!isNumeric(x) || x.dtype === dtype) return undefined;
  if (dtype !== 'float32' && dtype !== 'int32' && dtype !== 'bool') return undefined;
  return backend.compute(x.shape, dtype, (out) => backend.addon.cast(backend.values(x), out));
};

const select: Kernel<Inputs<'condition' | 't' | 'e'>> = (backend, { condition, t, e }) => {
  const alike =
    tf.util.arraysEqual(condition.shape, t.shape) && tf.util.arraysEqual(e.shape, t.shape);
  if (!alike || !isFloat(t) || !isFloat(e) || condition.dtype !== 'bool') return undefined;
  return backend.compute(t.shape, 'float32', (out) =>
    backend.addon.select(backend.values(condition), backend.values(t), backend.values(e), out),
  );
};

const addN: Kernel<tf.TensorInfo[]> = (backend, terms) => {
  if (!terms.every(isFloat)) return undefined;
  const values = terms.map((term) => backend.values(term));
  return backend.compute(terms[0].shape, 'float32', (out) => backend.addon.addAll(values, out));
};

export const elementwiseKernels: Kernels = {
  ...family(
    `Abs Ceil ClipByValue Elu Erf Exp Floor LeakyRelu Log Log1p Neg Reciprocal Relu Relu6 Round
     Rsqrt Sigmoid Sign Softplus Sqrt Square Step Tanh`.split(/\s+/),
    (name) => unary(name, 'float32', 'float32'),
  ),
  ...family(['IsFinite', 'IsInf', 'IsNan'], (name) => unary(name, 'float32', 'bool')),
  LogicalNot: unary('LogicalNot', 'bool', 'bool'),
  ...family(['Sub', 'Maximum', 'Minimum'], (name) => binary(name, NUMBERS)),
  ...family(['RealDiv', 'SquaredDifference'], (name) => binary(name, ['float32'])),
  ...family(['Equal', 'NotEqual', 'Greater', 'GreaterEqual', 'Less', 'LessEqual'], (name) =>
    binary(name, NUMBERS, 'bool'),
  ),
  ...family(['LogicalAnd', 'LogicalOr'], (name) => binary(name, ['bool'])),
  Add: add,
  Multiply: multiply,
  Pow: pow,
  Prelu: prelu,
  EluGrad: eluGrad,
  Cast: cast,
  Select: select,
  AddN: addN,
};
