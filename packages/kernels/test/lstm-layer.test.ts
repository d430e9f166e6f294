import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';
import { describeNative, noise, worstError } from './native';

const lstm = (options) => tf.layers.lstm({ units: 5, recurrentInitializer: 'ones', ...options });
const both = (options) => tf.layers.bidirectional({ layer: lstm(options) });
const mask = () => ({ mask: noise([3, 4]).greater(0) });
const states = () => ({ initialState: [noise([3, 5], 7), noise([3, 5], 8)] });

class DoubledCell extends tf.layers.lstmCell({ units: 1 }).constructor {
  call(...given) {
    return super.call(...given).map((y) => y.mul(2));
  }
}
tf.serialization.registerClass(DoubledCell);

/** A layer's outputs and the gradients of its input and weights, and whether the kernel ran. */
async function resultsOn(backend, make, options, steps, order = 'first') {
  await tf.setBackend('privgrad');
  const calls = vi.spyOn(tf.backend().addon, 'lstm');
  await tf.setBackend(backend);
  const [layer, x] = [make(), tf.variable(noise([3, steps, 2]))];
  layer.build(x.shape);
  layer.setWeights(layer.weights.map(({ shape }, i) => noise(shape, i)));
  const outputs = () => [layer.call(x, options?.() ?? {})].flat();
  const first = (x) =>
    tf.addN([layer.call(x, options?.() ?? {})].flat().map((y) => y.mul(noise(y.shape)).sum()));
  const loss = {
    first: () => first(x),
    nested: () => tf.grad(first)(x).square().sum(),
    reused: () => ((y) => tf.grad(() => y)(x))(first(x)).square().sum(),
  }[order];
  const variables = [x, ...layer.weights.map((weight) => weight.read())];
  const { grads } = tf.variableGrads(loss, variables);
  const fused = calls.mock.calls.length > 0;
  const tensors = [...outputs(), ...variables.map(({ name }) => grads[name])];
  calls.mockRestore();
  return { fused, values: tensors.flatMap((tensor) => [...tensor.shape, ...tensor.dataSync()]) };
}

describeNative('the stock LSTM layer', () => {
  it.each([
    ['as it comes', true, () => lstm()],
    ['with sequences', true, () => lstm({ returnSequences: true, recurrentActivation: 'sigmoid' })],
    ['backwards', true, () => lstm({ goBackwards: true, returnSequences: true, useBias: false })],
    ['both ways', true, () => both({ returnSequences: true })],
    ['with dropout, outside training', true, () => lstm({ dropout: 0.5 })],
    ['with its states', false, () => lstm({ returnState: true })],
    ['with another activation', false, () => lstm({ activation: 'relu' })],
    ['with another gate', false, () => lstm({ recurrentActivation: 'softsign' })],
    ['with initial states', false, () => lstm(), states],
    [
      'with a cell of its own',
      false,
      () => tf.layers.rnn({ cell: new DoubledCell({ units: 5, recurrentInitializer: 'ones' }) }),
    ],
    [
      'with a start of its own',
      false,
      () => Object.assign(lstm(), { getInitialState: () => states().initialState }),
    ],
    ['as a GRU', false, () => tf.layers.gru({ units: 5, recurrentInitializer: 'ones' })],
  ])('agrees with the stock backend %s', async (_, fused, make, options) => {
    const expected = await resultsOn('cpu', make, options, 4);
    const actual = await resultsOn('privgrad', make, options, 4);
    expect(worstError(actual.values, expected.values)).toBeLessThan(1e-5);
    expect([expected.fused, actual.fused]).toEqual([false, fused]);
  });

  it('keeps its own code for masks and for dropout in training', () => {
    const calls = vi.spyOn(tf.backend().addon, 'lstm');
    lstm().apply(noise([3, 4, 2]), mask());
    lstm({ recurrentDropout: 0.5 }).apply(noise([3, 4, 2]), { training: true });
    expect(calls).not.toHaveBeenCalled();
    calls.mockRestore();
  });

  it.each(['nested', 'reused'])(
    'has a second derivative, with the forward pass %s',
    async (order) => {
      const make = () => lstm({ recurrentActivation: 'sigmoid' });
      const expected = await resultsOn('cpu', make, undefined, 3, order);
      const actual = await resultsOn('privgrad', make, undefined, 3, order);
      expect(worstError(actual.values, expected.values)).toBeLessThan(1e-5);
    },
  );
});
