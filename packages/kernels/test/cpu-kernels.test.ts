// A user's own `cpu` kernels, on the native backend and on the completed `wasm`.
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { registerNativeBackend } from '../src/index';
import { completeWasmBackend } from '../src/wasm/index';
import { describeNative, run } from './native';

// With this flag the engine checks each kernel for leaks, and prints no warnings.
tf.env().set('IS_TEST', true);
completeWasmBackend();

/** Ways to write a kernel that cubes `x`. */
const cubes = (values) => Float32Array.from(values, (value) => value ** 3);
const STYLES = {
  'data.get and makeTensorInfo': ({ inputs: { x }, backend }) =>
    backend.makeTensorInfo(x.shape, 'float32', cubes(backend.data.get(x.dataId).values)),
  'bufferSync and makeOutput': ({ inputs: { x }, backend }) =>
    backend.makeOutput(cubes(backend.bufferSync(x).values), x.shape, 'float32'),
  'readSync and write': ({ inputs: { x }, backend }) => ({
    dataId: backend.write(cubes(backend.readSync(x.dataId)), x.shape, 'float32'),
    shape: x.shape,
    dtype: 'float32',
  }),
  "the whole of an input's buffer": ({ inputs: { x }, backend }) => {
    const values = new Float32Array(backend.data.get(x.dataId).values.buffer);
    return backend.makeTensorInfo(x.shape, 'float32', cubes(values));
  },
  'a result that is filled in afterwards': ({ inputs: { x }, backend }) => {
    const result = backend.makeTensorInfo(x.shape, 'float32');
    backend.data.get(result.dataId).values = cubes(backend.readSync(x.dataId));
    return result;
  },
  'the cpu backend, found by name': ({ inputs: { x } }) => {
    const cpu = tf.findBackend('cpu');
    return cpu.makeTensorInfo(x.shape, 'float32', cubes(cpu.data.get(x.dataId).values));
  },
  operations: ({ inputs: { x } }) => tf.tidy(() => tf.mul(x, tf.square(x))),
};
const [cube] = Object.values(STYLES);

/** Puts a `cpu` kernel in place for one test. */
function useKernel(kernelName, kernelFunc, more = {}) {
  const before = tf.getKernel(kernelName, 'cpu');
  tf.registerKernel({ kernelName, backendName: 'cpu', kernelFunc, ...more });
  onTestFinished(() => {
    if (before) tf.registerKernel(before);
    else if (tf.getKernel(kernelName, 'cpu')) tf.unregisterKernel(kernelName, 'cpu');
  });
}

/** [1, 2, 3], as the result of an operation that may still be queued. */
const computed = () => tf.add([0, 1, 2], 1);

function itRunsNewKernels(backend) {
  it.each(Object.keys(STYLES))('runs a kernel that uses %s', (style) => {
    const x = computed();
    useKernel('Cube', STYLES[style]);
    const { numTensors } = tf.memory();
    const sum = tf.tidy(() => tf.add(run('Cube', { x }), x).arraySync());
    expect([sum, tf.getBackend()]).toEqual([[2, 10, 30], backend]);
    expect(tf.memory().numTensors).toBe(numTensors);
  });

  it('passes attributes, a list of inputs and several results', () => {
    useKernel('Repeat', ({ inputs, attrs, backend }) =>
      Array.from({ length: attrs.times }, () => cube({ inputs: { x: inputs[1] }, backend })),
    );
    const results = run('Repeat', [tf.scalar(0), computed()], { times: 2 });
    expect(tf.addN(results).arraySync()).toEqual([2, 16, 54]);
  });

  it('uses its gradient', () => {
    useKernel('Cube', cube);
    const gradFunc = (dy, [x]) => ({ x: () => tf.mul(dy, tf.mul(tf.square(x), 3)) });
    tf.registerGradient({ kernelName: 'Cube', inputsToSave: ['x'], gradFunc });
    onTestFinished(() => tf.unregisterGradient('Cube'));
    const slope = tf.grad((x) => tf.mul(run('Cube', { x }), 2));
    expect(slope(computed()).arraySync()).toEqual([6, 24, 54]);
  });

  it('follows a second registration, and forgets a kernel that is unregistered', () => {
    const x = computed();
    useKernel('Cube', () => tf.scalar(0));
    tf.registerKernel({ kernelName: 'Cube', backendName: 'cpu', kernelFunc: cube });
    expect(run('Cube', { x }).arraySync()).toEqual([1, 8, 27]);
    tf.unregisterKernel('Cube', 'cpu');
    expect(() => run('Cube', { x })).toThrow('not registered');
  });

  it('sets a kernel up with the backend that it is then called with', async () => {
    const [setupFunc, kernelFunc] = [vi.fn(), vi.fn(cube)];
    useKernel('Cube', kernelFunc, { setupFunc });
    await tf.setBackend(backend);
    run('Cube', { x: computed() });
    expect(setupFunc).toHaveBeenCalledOnce();
    expect(setupFunc.mock.calls[0][0] === kernelFunc.mock.calls[0][0].backend).toBe(true);
  });

  it('prefers a kernel that the user wrote for the backend itself', () => {
    tf.registerKernel({ kernelName: 'Cube', backendName: backend, kernelFunc: () => tf.scalar(7) });
    onTestFinished(() => tf.unregisterKernel('Cube', backend));
    useKernel('Cube', cube);
    expect(run('Cube', { x: computed() }).arraySync()).toBe(7);
  });
}

describeNative('the native backend', () => {
  itRunsNewKernels('privgrad');

  // The backend has a kernel of its own for Relu, and none for Sin.
  it.each(['Relu', 'Sin'])('runs a replacement of %s until the stock one is back', (name) => {
    const [stock, x] = [tf.getKernel(name, 'cpu'), computed()];
    const before = run(name, { x }).arraySync();
    tf.unregisterKernel(name, 'cpu');
    expect(run(name, { x }).arraySync()).toEqual(before);
    tf.registerKernel({ ...stock, kernelFunc: cube });
    expect(run(name, { x }).arraySync()).toEqual([1, 8, 27]);
    tf.registerKernel(stock);
    expect(run(name, { x }).arraySync()).toEqual(before);
  });

  it.each(['Relu', 'Sin'])('runs a function that is put inside the registered %s', (name) => {
    const replaced = vi.spyOn(tf.getKernel(name, 'cpu'), 'kernelFunc').mockImplementation(cube);
    onTestFinished(() => replaced.mockRestore());
    expect(run(name, { x: computed() }).arraySync()).toEqual([1, 8, 27]);
  });

  it.each([
    ['PrivgradRowSquaredNorms', (x) => run('PrivgradRowSquaredNorms', { x }), [5, 25]],
    ['BatchMatMul', (x) => tf.matMul(x, x), [7, 10, 15, 22]],
    ['_FusedMatMul', (x) => tf.fused.matMul({ a: x, b: x }), [7, 10, 15, 22]],
    ['UnsortedSegmentSum', (x) => tf.unsortedSegmentSum(x, [0, 0], 1), [4, 6]],
  ])('keeps the native %s, on which the clipping bound relies', (name, operation, expected) => {
    useKernel(name, () => expect.unreachable());
    expect([...operation(tf.tensor2d([1, 2, 3, 4], [2, 2])).dataSync()]).toEqual(expected);
  });

  it('goes back to its own kernel, and not to the stock one', () => {
    const stock = tf.getKernel('Relu', 'cpu');
    useKernel('Relu', (call) => stock.kernelFunc(call));
    const native = vi.spyOn(tf.backend(), 'operate');
    onTestFinished(() => native.mockRestore());
    expect(tf.relu([-1, 2]).arraySync()).toEqual([0, 2]);
    expect(native).not.toHaveBeenCalled();
    tf.registerKernel(stock);
    tf.relu([-1, 2]);
    expect(native).toHaveBeenCalledOnce();
  });

  it('lets a kernel keep the array of an input that is then disposed', () => {
    let kept;
    useKernel('Keep', ({ inputs: { x }, backend }) => {
      kept = backend.data.get(x.dataId).values;
      return [];
    });
    tf.tidy(() => void run('Keep', { x: computed() }));
    for (let i = 0; i < 50; i++) tf.add([7, 7, 7], 1).dataSync();
    expect([...kept]).toEqual([1, 2, 3]);
  });

  it('disposes of a kernel when the backend is removed', () => {
    const [disposeFunc, backend] = [vi.fn(), tf.backend()];
    useKernel('Cube', cube, { disposeFunc });
    tf.removeBackend('privgrad');
    registerNativeBackend();
    expect(disposeFunc.mock.calls.map(([given]) => given === backend)).toEqual([true]);
  });
});

describe('the wasm backend', () => {
  beforeEach(() => tf.setBackend('wasm'));
  itRunsNewKernels('wasm');

  it('keeps its own kernel when the one on cpu is replaced', () => {
    useKernel('Relu', cube);
    expect(tf.relu(computed()).arraySync()).toEqual([1, 2, 3]);
  });

  it('still refuses complex numbers', () => {
    expect(() => tf.complex([1], [2])).toThrow('not registered');
  });
});
