// One test for each undocumented thing that this package assumes of TensorFlow.js. They use
// TensorFlow.js alone, so that a release which changes one fails here, by name.
import * as tf from '@tensorflow/tfjs';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';

const L = tf.layers;
const state = () => tf.engine().state;

beforeAll(async () => {
  tf.env().set('PROD', true);
  await tf.setBackend('cpu');
});
afterEach(() => void vi.restoreAllMocks());

/** The nodes that `run` adds to the tape of `tf.grad`. */
function nodesOf(run) {
  let nodes;
  tf.grad((x) => {
    run(x);
    nodes = [...state().activeTape];
    return tf.neg(x);
  })(tf.ones([2, 3]));
  return nodes;
}

describe('the engine', () => {
  it('counts enclosing gradient computations in state.gradientDepth', () => {
    const depths = [state().gradientDepth];
    const inner = tf.grad((x) => (depths.push(state().gradientDepth), tf.square(x)));
    tf.grad((x) => (depths.push(state().gradientDepth), inner(x)))(tf.scalar(1));
    expect(depths).toEqual([0, 1, 2]);
  });

  it('raises state.kernelDepth inside customGrad', () => {
    const depths = [state().kernelDepth];
    tf.customGrad((x) => {
      depths.push(state().kernelDepth);
      return { value: tf.neg(x), gradFunc: (dy) => dy };
    })(tf.scalar(1));
    expect(depths).toEqual([0, 1]);
  });

  it('records by state.activeTape.push, if and only if state.gradientDepth is above 0', () => {
    const { activeTape } = state();
    const push = vi.fn();
    const x = tf.scalar(1);
    try {
      state().activeTape = { push };
      tf.neg(x);
      expect(push).not.toHaveBeenCalled();
      state().gradientDepth = 1;
      tf.neg(x);
      expect(push).toHaveBeenCalledOnce();
    } finally {
      Object.assign(state(), { activeTape, gradientDepth: 0 });
    }
  });

  it('gives a tape node kernelName, inputs, outputs, saved and a lazy gradient', () => {
    tf.grad((x) => {
      const y = tf.square(x);
      const node = state().activeTape.at(-1);
      expect(node.kernelName).toBe('Square');
      expect(node.inputs.x).toBe(x);
      expect(node.outputs).toEqual([y]);
      expect(node.saved.map((saved) => [saved.arraySync(), saved.kept])).toEqual([[3, true]]);
      expect(
        node
          .gradient([tf.scalar(10)])
          .x()
          .arraySync(),
      ).toBe(60);
      return y;
    })(tf.scalar(3));
  });

  it('back-propagates through a node that is pushed by hand, and disposes what it saved', () => {
    const [y, saved] = [tf.scalar(0), tf.scalar(7)];
    const gradient = tf.grad((x) => {
      const node = { kernelName: 'ByHand', inputs: { x }, outputs: [y], saved: [saved] };
      state().activeTape.push({ ...node, gradient: ([dy]) => ({ x: () => tf.mul(dy, saved) }) });
      return y;
    })(tf.scalar(1));
    expect(gradient.arraySync()).toBe(7);
    expect(saved.isDisposed).toBe(true);
  });

  it.each([
    ['Add', (x) => tf.add(x, tf.ones([3]))],
    ['Sub', (x) => tf.sub(x, tf.ones([3]))],
    ['Reshape', (x) => tf.reshape(x, [6])],
    ['Sum', (x) => tf.sum(x, 1)],
    ['Mean', (x) => tf.mean(x, 1)],
    ['Slice', (x) => tf.slice(x, 1, 1)],
  ])('differentiates %s from the shapes of its saved tensors alone', (name, operation) => {
    const gradient = (dispose) =>
      tf.grad((x) => {
        const y = operation(x);
        const node = state().activeTape.findLast(({ kernelName }) => kernelName === name);
        expect(node.saved.length).toBeGreaterThan(0);
        if (dispose) tf.dispose(node.saved);
        return y;
      })(tf.ones([2, 3]));
    expect(gradient(true).arraySync()).toEqual(gradient(false).arraySync());
  });

  it('names the inputs of Add a and b, and gives Unpack and SplitV a single input', () => {
    const nodes = nodesOf((x) => [tf.add(x, x), tf.unstack(x), tf.split(x, 1)]);
    const inputsOf = (name) => Object.keys(nodes.find((node) => node.kernelName === name).inputs);
    expect(inputsOf(tf.Add)).toEqual(['a', 'b']);
    expect([inputsOf(tf.Unpack).length, inputsOf(tf.SplitV).length]).toEqual([1, 1]);
  });

  it('passes the values of a new tensor through engine.makeTensor', () => {
    const makeTensor = vi.spyOn(tf.engine(), 'makeTensor');
    tf.tensor([0.5, 2]);
    expect(makeTensor.mock.calls[0][0]).toEqual(Float32Array.of(0.5, 2));
  });
});

describe('random operations', () => {
  const OPERATIONS = [
    ['randomUniform', 'randomUniform', (seed) => tf.randomUniform([4], 0, 1, 'float32', seed)],
    ['randomUniformInt', 'randomUniform', (seed) => tf.randomUniformInt([9], 0, 999, seed)],
    ['dropout', 'randomUniform', (seed) => tf.dropout(tf.ones([64]), 0.5, undefined, seed)],
    ['randomNormal', 'randomNormal', (seed) => tf.randomNormal([4], 0, 1, 'float32', seed)],
    ['randomStandardNormal', 'randomNormal', (s) => tf.randomStandardNormal([4], 'float32', s)],
    ['truncatedNormal', 'truncatedNormal', (s) => tf.truncatedNormal([4], 0, 1, 'float32', s)],
    ['randomGamma', 'randomGamma', (seed) => tf.randomGamma([4], 2, 1, 'float32', seed)],
    ['multinomial', 'multinomial', (seed) => tf.multinomial(tf.zeros([9]), 9, seed)],
  ];

  it('are the ones listed here, and tf.rand', () => {
    const exported = Object.keys(tf).filter((name) =>
      /^rand|Normal$|dropout|multinomial/.test(name),
    );
    expect(exported.sort()).toEqual([...OPERATIONS.map(([name]) => name), 'rand'].sort());
  });

  it.each([...OPERATIONS, ['rand', 'rand', () => tf.rand([2], () => 1)]])(
    'tf.%s calls engine.startScope with the name of tf.%s',
    (_, base, draw) => {
      const startScope = vi.spyOn(tf.engine(), 'startScope');
      draw(5);
      expect(startScope).toHaveBeenCalledWith(tf[base].name);
      expect(Object.getPrototypeOf(tf.engine()).startScope).toBeTypeOf('function');
    },
  );

  it.each(OPERATIONS)('tf.%s without a seed follows Math.random alone', (_name, _base, draw) => {
    const under = (value) => {
      vi.spyOn(Math, 'random').mockReturnValue(value);
      return draw().arraySync();
    };
    expect(under(0.25)).toEqual(under(0.25));
    expect(under(0.25)).not.toEqual(under(0.75));
  });
});

/** A layer that has been built for rows of this shape. */
function built(layer, shape) {
  layer.apply(tf.input({ shape }));
  return layer;
}

describe('layers', () => {
  it('write their weights through Variable.prototype.assign', () => {
    const [kernel] = built(L.dense({ units: 1 }), [1]).weights;
    const assign = vi.spyOn(tf.Variable.prototype, 'assign');
    kernel.write(tf.ones([1, 1]));
    expect(assign.mock.contexts).toEqual([kernel.read()]);
  });

  it('read a weight as the variable itself, not as a copy', () => {
    const [kernel] = built(L.dense({ units: 1 }), [1]).weights;
    expect(kernel.read()).toBeInstanceOf(tf.Variable);
    expect(kernel.read()).toBe(kernel.read());
  });

  it('are run by a model through a `call` that is set on the instance', () => {
    const layer = L.dense({ units: 1, inputShape: [1] });
    const model = tf.sequential({ layers: [layer] });
    expect(Object.hasOwn(layer, 'call')).toBe(false);
    layer.call = (_, { training }) => tf.tensor([[training ? 42 : 0]]);
    expect([model.call([tf.ones([1, 1])], { training: true })].flat()[0].arraySync()).toEqual([
      [42],
    ]);
  });

  it('give their own list of added losses, not a copy', () => {
    const layer = L.dense({ units: 1 });
    const { losses } = layer;
    layer.addLoss(() => tf.scalar(1));
    expect(losses).toHaveLength(1);
  });

  it('keep _trainableWeights and _nonTrainableWeights as they were made, even when frozen', () => {
    const layer = built(L.batchNormalization({ name: 'bn' }), [2]);
    layer.trainable = false;
    const names = (list) => list.map(({ originalName }) => originalName);
    expect(names(layer._trainableWeights)).toEqual(['bn/gamma', 'bn/beta']);
    expect(names(layer._nonTrainableWeights)).toEqual(['bn/moving_mean', 'bn/moving_variance']);
  });

  it('run forwardLayer and backwardLayer in a bidirectional wrapper', () => {
    const layer = built(L.bidirectional({ layer: L.simpleRNN({ units: 1 }) }), [2, 1]);
    expect([...layer.forwardLayer.weights, ...layer.backwardLayer.weights]).toEqual(layer.weights);
  });

  it.each(['simpleRNN', 'lstm', 'gru'])(
    'cache masks in the cell of %s until reset to null',
    (kind) => {
      const options = { units: 2, dropout: 0.5, recurrentDropout: 0.5 };
      const layer = built(L[kind](options), [2, 3]);
      const states = layer.getInitialState(tf.ones([1, 2, 3]));
      const step = () => layer.cell.call([tf.ones([1, 3]), ...states], { training: true });
      for (const key of ['dropoutMask', 'recurrentDropoutMask']) {
        step();
        const mask = layer.cell[key];
        step();
        expect(mask).toBeTruthy();
        expect(layer.cell[key]).toBe(mask);
        layer.cell[key] = null;
        step();
        expect(layer.cell[key]).toBeTruthy();
        expect(layer.cell[key]).not.toBe(mask);
      }
    },
  );
});

describe('the fields that rules read from', () => {
  const WEIGHT = expect.any(tf.LayerVariable);
  const named = (name) => expect.toSatisfy((activation) => activation.getClassName() === name);
  const affine = { bias: WEIGHT, activation: named('tanh') };
  const window = { filters: 1, kernelSize: 1, activation: 'tanh', padding: 'same' };
  const conv = (axes) => ({
    ...affine,
    padding: 'same',
    dataFormat: 'channelsLast',
    strides: Array(axes).fill(1),
    dilationRate: Array(axes).fill(1),
  });
  const dropoutFunc = (x) => x;
  const sequence = { goBackwards: true, returnSequences: true, returnState: true };
  const recurrent = { units: 2, dropout: 0.1, recurrentDropout: 0.2, dropoutFunc };
  const cell = { ...recurrent, ...affine, kernel: WEIGHT, recurrentKernel: WEIGHT };
  const gated = { ...cell, recurrentActivation: named('hardSigmoid') };
  const cells = [L.gruCell({ units: 1 }), L.gruCell({ units: 2 })];
  const inner = L.dense({ units: 1 });

  it.each([
    ['dense', { units: 1, activation: 'tanh' }, [2], { ...affine, kernel: WEIGHT }],
    ['conv1d', window, [2, 1], { ...conv(1), kernel: WEIGHT }],
    ['conv2d', window, [2, 2, 1], { ...conv(2), kernel: WEIGHT }],
    ['conv3d', window, [2, 2, 2, 1], { ...conv(3), kernel: WEIGHT }],
    ['conv2dTranspose', window, [2, 2, 1], { ...conv(2), kernel: WEIGHT }],
    ['conv3dTranspose', window, [2, 2, 2, 1], { ...conv(3), kernel: WEIGHT }],
    ['depthwiseConv2d', window, [2, 2, 1], { ...conv(2), depthwiseKernel: WEIGHT }],
    [
      'separableConv2d',
      window,
      [2, 2, 1],
      { ...conv(2), depthwiseKernel: WEIGHT, pointwiseKernel: WEIGHT },
    ],
    ['embedding', { inputDim: 2, outputDim: 1 }, [2], { embeddings: WEIGHT }],
    [
      'layerNormalization',
      { epsilon: 0.5 },
      [2, 2],
      { axis: [2], epsilon: 0.5, gamma: WEIGHT, beta: WEIGHT },
    ],
    ['prelu', {}, [2], { alpha: WEIGHT }],
    ['dropout', { rate: 0.1 }, [2], { rate: 0.1, getNoiseShape: expect.any(Function) }],
    ['spatialDropout1d', { rate: 0.1 }, [2, 2], { rate: 0.1, getNoiseShape: expect.any(Function) }],
    ['alphaDropout', { rate: 0.1, noiseShape: [1, 2] }, [2], { rate: 0.1, noiseShape: [1, 2] }],
    ['gaussianDropout', { rate: 0.1 }, [2], { rate: 0.1 }],
    ['gaussianNoise', { stddev: 3 }, [2], { stddev: 3 }],
    ['simpleRNN', { ...recurrent, ...sequence }, [2, 1], { ...sequence, cell }],
    ['lstm', { ...recurrent, ...sequence }, [2, 1], { ...sequence, cell: gated }],
    ['gru', { ...recurrent, ...sequence }, [2, 1], { ...sequence, cell: gated }],
    ['rnn', { cell: cells }, [2, 1], { cell: { cells } }],
    ['timeDistributed', { layer: inner }, [2, 1], { layer: inner }],
  ])('%s', (kind, options, shape, fields) => {
    expect(built(L[kind]({ ...options }), shape)).toMatchObject(fields);
  });
});
