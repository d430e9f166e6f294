import * as tf from '@tensorflow/tfjs';
import { describe, expect, it, vi } from 'vitest';
import { keystream } from '../src/ops/chacha';
import { OPERATIONS } from '../src/ops/table';
import { ContractError, checkBackendContract } from '../src/testing';
import { CASES } from '../src/testing/backend/cases';
import { useCustomBackend } from './custom-backend';

const rounding = {
  PrivgradRowSquaredNorms: 2048,
  PrivgradProducts: 2048,
  PrivgradProductSquaredNorms: 2048,
  PrivgradGhostSquaredNorms: (positions, d, p) => d + p + positions + 1,
};
const twinOf = (name) => OPERATIONS[name].twin;

/** Checks a backend that declares this one kernel. */
async function checkKernel(name, kernel, roundings = {}) {
  const declaration = { operations: [name], rounding: { ...rounding, ...roundings } };
  await useCustomBackend(declaration, { [name]: kernel });
  return checkBackendContract({ operations: [name] });
}

/** Sums of squares from left to right in float32. */
const naiveSquares = (x) =>
  tf.tensor1d(
    x.arraySync().map((row) => row.reduce((sum, value) => Math.fround(sum + value ** 2), 0)),
  );

describe('a wrong kernel', () => {
  it.each(Object.keys(OPERATIONS))('%s is caught when its last output is off by 0.1%%', (name) => {
    const kernel = (inputs, attrs) => {
      const outputs = twinOf(name)(inputs, attrs);
      const off = (x) => tf.mul(x, 1.001);
      return Array.isArray(outputs) ? outputs.with(-1, off(outputs.at(-1))) : off(outputs);
    };
    return expect(checkKernel(name, kernel)).rejects.toThrow(
      new RegExp(`- ${name}: its kernel, on .* but the float64 reference gives`),
    );
  });

  it('is told from a right one', () =>
    checkKernel('PrivgradGhostSquaredNorms', twinOf('PrivgradGhostSquaredNorms')));

  const norms = twinOf('PrivgradRowSquaredNorms');
  it.each([
    [
      'lets a NaN reach other rows',
      ({ x }) => tf.add(norms({ x }), tf.mul(tf.sum(x), 0)),
      /NaN in row 0 of x changes the result of row 1/,
    ],
    [
      'turns NaN into 0',
      ({ x }) => norms({ x: tf.where(tf.isNaN(x), tf.zerosLike(x), x) }),
      /NaN in row 0 of x gives a finite result/,
    ],
    [
      'drops what is left after whole vectors',
      ({ x }) => norms({ x: x.shape[1] > 16 ? tf.slice(x, 0, [-1, x.shape[1] & ~15]) : x }),
      /on x \[5,33\]: element 0/,
    ],
    [
      'fails on no rows',
      ({ x }) => tf.concat(tf.unstack(x).map((row) => norms({ x: tf.expandDims(row) }))),
      /on x \[0,3\]/,
    ],
    ['has another shape', ({ x }) => tf.expandDims(norms({ x }), 1), /has shape \[0,1\]/],
    [
      'writes to its input',
      ({ x }) => [norms({ x }), x.dataSync().fill(0)][0],
      /it changes its input x/,
    ],
  ])('is caught if it %s', (_, kernel, message) =>
    expect(checkKernel('PrivgradRowSquaredNorms', kernel)).rejects.toThrow(message),
  );

  it('is caught if it rounds a decay to float32', () => {
    const kernel = (inputs, attrs) =>
      twinOf('PrivgradBltNoise')(inputs, { ...attrs, theta: attrs.theta.map(Math.fround) });
    return expect(checkKernel('PrivgradBltNoise', kernel)).rejects.toThrow(/output 1 is 0, but/);
  });

  it('is caught if it is the loss and has no gradient', () => {
    const name = 'PrivgradSparseCrossEntropy';
    return expect(checkKernel(name, twinOf(name))).rejects.toThrow(`- The gradient of ${name}`);
  });
});

describe('noise', () => {
  const name = 'PrivgradAddGaussian';

  it('is caught if it keeps 32 bits of the nonce', () => {
    const kernel = (inputs, attrs) => twinOf(name)(inputs, { ...attrs, nonce: attrs.nonce >>> 0 });
    return expect(checkKernel(name, kernel)).rejects.toThrow(/its kernel, on x \[\]/);
  });

  it('is caught if its tails end with the first word', () => {
    const kernel = ({ x }, { key, nonce, stdDev, scale }) => {
      const words = keystream(key, BigInt(nonce), x.size + 1).map(Number);
      const z = Float32Array.from({ length: x.size }, (_, i) => {
        const [first, second] = [0, 1].map((k) => (words[i - (i % 2) + k] + 0.5) / 2 ** 32);
        return Math.sqrt(-2 * Math.log(first)) * Math[i % 2 ? 'sin' : 'cos'](2 * Math.PI * second);
      });
      return tf.mul(tf.add(x, tf.mul(tf.tensor(z, x.shape), stdDev)), scale);
    };
    return expect(checkKernel(name, kernel)).rejects.toThrow(/on x \[1,33\]: element 2[45] /);
  });
});

describe('an understated rounding', () => {
  const products = twinOf('PrivgradProducts');
  const naiveProducts = (inputs) => {
    const [x] = products(inputs);
    return [x, naiveSquares(x)];
  };
  /** Exact but for the last sum, which goes over all pairs of positions in float32. */
  const naiveGhost = ({ a, s }) => {
    const terms = tf.mul(tf.matMul(a, a, false, true), tf.matMul(s, s, false, true));
    const add = (sum, term) => Math.fround(sum + term);
    return tf.tensor1d(terms.arraySync().map((row) => row.flat().reduce(add, 0)));
  };

  it.each([
    ['PrivgradRowSquaredNorms', ({ x }) => naiveSquares(x), 2048],
    ['PrivgradProducts', naiveProducts, 2048],
    ['PrivgradProductSquaredNorms', (inputs) => naiveProducts(inputs)[1], 2048],
    ['PrivgradGhostSquaredNorms', naiveGhost, () => 130],
  ])('is the one fault of a %s that adds in float32', async (name, kernel, declared) => {
    const error = await checkKernel(name, kernel, { [name]: declared }).catch((caught) => caught);
    expect(error).toBeInstanceOf(ContractError);
    expect(error.message.split('\n').slice(1)).toEqual([
      expect.stringMatching(`^- The rounding of ${name}: .* times its bound`),
    ]);
  });
});

describe('a false declaration', () => {
  it('is caught if an operation is missing', async () => {
    await useCustomBackend({ operations: ['PrivgradLstm'] });
    await expect(checkBackendContract()).rejects.toThrow(/lists PrivgradLstm, but no such kernel/);
  });

  it('is caught if a kernel is no fused operation', async () => {
    await useCustomBackend({ operations: ['Add'] });
    await expect(checkBackendContract()).rejects.toThrow(/Add, which is not a fused operation/);
  });

  it.each([
    // The stock segment sum multiplies by a mask.
    ['fastSegmentSum', {}],
    ['directFusedMatMul', { _FusedMatMul: ({ a }) => tf.zeros([1, a.shape[0], 5]) }],
    ['broadcastsPrelu', { Prelu: ({ x }) => tf.relu(x) }],
    ['sharedReshape', { Reshape: ({ x }, { shape }) => tf.tensor(x.dataSync(), shape, x.dtype) }],
  ])('is caught for the capability %s, and only if it is declared', async (name, kernels) => {
    await useCustomBackend({}, kernels);
    await checkBackendContract({ operations: [] });
    await useCustomBackend({ capabilities: { [name]: true } }, kernels);
    await expect(checkBackendContract({ operations: [] })).rejects.toThrow(`capability ${name}:`);
  });

  it('is caught for the capability cheapReads', async () => {
    await useCustomBackend({ capabilities: { cheapReads: true } });
    const backend = tf.backend();
    backend.read = async (dataId) => backend.data.get(dataId).values;
    backend.readSync = () => {
      throw new Error('only asynchronous reads');
    };
    await expect(checkBackendContract({ operations: [] })).rejects.toThrow('capability cheapReads');
  });
});

it('fails for an operation that has no cases', async () => {
  await tf.setBackend('cpu');
  const list = vi.spyOn(CASES.PrivgradGelu, 'list').mockReturnValue([]);
  await expect(checkBackendContract({ operations: ['PrivgradGelu'] })).rejects.toThrow(
    'PrivgradGelu: the suite has no cases for it',
  );
  list.mockRestore();
});

it('refuses to check an operation that it does not know', () =>
  expect(checkBackendContract({ operations: ['lstm'] })).rejects.toThrow(/list of these names/));
