// What this package assumes of TensorFlow.js and its documentation does not promise. Nothing here is
// patched, so a failure after an upgrade names the assumption that no longer holds.
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { gradientDepth, isProfiling, isTapeOn, runKernel, tensorOf } from '../src/tfjs/engine';
import { isStock } from '../src/tfjs/stock';

tf.env().set('IS_TEST', true);
beforeEach(() => tf.setBackend('cpu'));

function registerProbe(config = {}) {
  tf.registerKernel({ kernelName: 'Probe', backendName: 'cpu', kernelFunc: () => [], ...config });
  onTestFinished(() => tf.unregisterKernel('Probe', config.backendName ?? 'cpu'));
}

describe('the engine', () => {
  it('runs a kernel by name, and records it for the gradient', () => {
    expect(
      tf
        .grad((x) => runKernel('Square', { x }))(tf.scalar(3))
        .arraySync(),
    ).toBe(6);
  });

  it('has its tape on in a function, and in a gradient only for a second derivative', () => {
    const seen = [];
    const f = tf.customGrad((x) => ({
      value: tf.square(x),
      gradFunc: (dy) => (seen.push(isTapeOn()), tf.mul(dy, x)),
    }));
    tf.grad((x) => (seen.push(isTapeOn()), f(x)))(tf.scalar(1));
    tf.grad(tf.grad((x) => f(x)))(tf.scalar(1));
    expect([isTapeOn(), ...seen]).toEqual([false, true, false, true]);
  });

  it('counts nested gradients', () => {
    const depths = [gradientDepth()];
    const f = (x) => (depths.push(gradientDepth()), tf.square(x));
    tf.grad(f)(tf.scalar(1));
    tf.grad(tf.grad(f))(tf.scalar(1));
    expect(depths).toEqual([0, 1, 2]);
  });

  it('says when it is profiling', async () => {
    expect([isProfiling(), (await tf.profile(isProfiling)).result]).toEqual([false, true]);
  });

  it("makes a tensor of a kernel's result", () => {
    const result = tf.backend().makeTensorInfo([2], 'float32', Float32Array.of(1, 2));
    expect(tensorOf(result).arraySync()).toEqual([1, 2]);
  });

  it('names a backend before starting it on request, and after starting it by default', async () => {
    const [names, setupFunc] = [[], vi.fn()];
    const start = () => (names.push(tf.getBackend()), new tf.MathBackendCPU());
    registerProbe({ backendName: 'probe', setupFunc });
    tf.registerBackend('probe', start, 9);
    await tf.setBackend('probe');
    tf.removeBackend('probe');
    tf.registerBackend('probe', start, 9);
    tf.backend();
    expect(names).toEqual(['probe', null]);
    await tf.setBackend('probe');
    // Once for each start, and again for a switch to the backend that is in use.
    expect(setupFunc).toHaveBeenCalledTimes(3);
    tf.removeBackend('probe');
  });

  it('moves data to the backend that reads it, in the type of the first tensor that had it', async () => {
    const whole = tf.tensor1d([1, 2], 'int32');
    const cast = tf.cast(whole, 'float32');
    expect(cast.dataId).toBe(whole.dataId);
    expect(tf.engine().state.tensorInfo.get(cast.dataId).dtype).toBe('int32');
    await tf.setBackend('wasm');
    expect(tf.add(cast, 1).arraySync()).toEqual([1, 1]);
    expect(tf.findBackend('cpu').data.get(whole.dataId).values).toEqual(Int32Array.of(1, 2));
  });
});

describe('the registry of kernels', () => {
  it('is a global Map, written through its own methods under the key backend_kernel', () => {
    const registry = tf.env().global._tfGlobals.get('kernelRegistry');
    const [set, remove] = [vi.spyOn(registry, 'set'), vi.spyOn(registry, 'delete')];
    const config = { kernelName: 'Probe', backendName: 'cpu', kernelFunc: () => [] };
    tf.registerKernel(config);
    tf.unregisterKernel('Probe', 'cpu');
    expect([set.mock.calls, remove.mock.calls]).toEqual([[['cpu_Probe', config]], [['cpu_Probe']]]);
    vi.restoreAllMocks();
  });

  it("refuses a kernel that only another backend has, so a backend's own code cannot help", async () => {
    registerProbe();
    await tf.setBackend('wasm');
    expect(() => runKernel('Probe', {})).toThrow("not registered for backend 'wasm'");
  });
});

describe('the cpu backend', () => {
  it("keeps a tensor's values, type and count of references in `data`", () => {
    const { dataId } = tf.tensor1d([1]);
    const entry = { values: Float32Array.of(1), dtype: 'float32', refCount: 1 };
    expect(tf.backend().data.get(dataId)).toEqual(entry);
    expect(Object.keys(tf.backend().data.get(tf.complex([1], [2]).dataId))).toContain(
      'complexTensorInfos',
    );
  });
});

describe('the files of TensorFlow.js', () => {
  it('hold the text of every stock kernel and shortcut function', () => {
    const functions = [
      ...tf.getKernelsForBackend('cpu').map(({ kernelFunc }) => kernelFunc),
      ...['Mean', 'Sum', 'Sigmoid', 'Tile', 'Tanh'].map((name) => tf.getGradient(name).gradFunc),
      tf.RNN.prototype.call,
    ];
    expect(functions.length).toBeGreaterThan(150);
    expect(functions.filter((each) => !isStock(each))).toEqual([]);
  });

  it('hold no wrapper of one', () => {
    const { kernelFunc } = tf.getKernel('Relu', 'cpu');
    const wrappers = [(call) => kernelFunc(call), kernelFunc.bind(null), new Proxy(kernelFunc, {})];
    expect(wrappers.filter(isStock)).toEqual([]);
  });
});

describe('the stock gradients and layers', () => {
  it('save the output of an activation, and the input of a sum, a mean or a tiling', () => {
    for (const name of ['Sigmoid', 'Tanh']) {
      expect(tf.getGradient(name)).toMatchObject({ outputsToSave: [true] });
      expect(tf.getGradient(name).inputsToSave).toBeUndefined();
    }
    for (const name of ['Mean', 'Sum', 'Tile']) {
      expect(tf.getGradient(name).inputsToSave).toEqual(['x']);
    }
  });

  it("run an LSTM through RNN's call, with the weights and settings on its cell", () => {
    const call = vi.spyOn(tf.RNN.prototype, 'call');
    const layer = tf.layers.lstm({ units: 2, dropout: 0.5, recurrentDropout: 0.25 });
    layer.apply(tf.ones([1, 4, 3]));
    expect(call).toHaveBeenCalledOnce();
    call.mockRestore();
    const { cell } = layer;
    expect(cell).toMatchObject({ units: 2, dropout: 0.5, recurrentDropout: 0.25 });
    expect(cell.constructor).toBe(tf.layers.lstmCell({ units: 1 }).constructor);
    const shapes = [cell.kernel, cell.recurrentKernel, cell.bias].map(({ shape }) => shape);
    expect(shapes).toEqual([[3, 8], [2, 8], [8]]);
    const names = [cell.activation, cell.recurrentActivation].map((each) => each.getClassName());
    expect(names).toEqual(['tanh', 'hardSigmoid']);
  });
});
