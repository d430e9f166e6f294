import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { describeNative, noise, run, worstError } from './native';

async function onCpu(compute) {
  await tf.setBackend('cpu');
  try {
    return tf.tidy(compute);
  } finally {
    await tf.setBackend('privgrad');
  }
}

describeNative('the fused cross-entropy', () => {
  const fused = (labels, p) => run('PrivgradSparseCrossEntropy', { labels, p });
  const stock = (labels, p) => {
    const model = tf.sequential({ layers: [tf.layers.reLU({ inputShape: [1] })] });
    model.compile({ optimizer: 'sgd', loss: 'sparseCategoricalCrossentropy' });
    return model.model.lossFunctions[0](labels, p);
  };
  const results = (loss, labels, rows) => {
    const [y, p, dy] = [tf.tensor(labels), tf.tensor(rows), noise([labels.length])];
    return [loss(y, p), tf.grad((p) => loss(y, p))(p, dy)].map((x) => x.dataSync());
  };

  it('has the values and gradient of the stock loss, whatever the labels and outputs', async () => {
    const output = fc.oneof(
      { weight: 6, arbitrary: fc.integer({ min: 1, max: 99 }).map((n) => n / 100) },
      fc.constantFrom(0, 1, 1e-9, -3, 7, Infinity),
    );
    const label = fc.constantFrom(0, 1, 2, 1.5, -1, -0.5, 3, NaN, Infinity);
    const row = fc.tuple(label, fc.tuple(output, output, output));
    await fc.assert(
      fc.asyncProperty(fc.array(row, { minLength: 1, maxLength: 4 }), async (rows) => {
        const given = [rows.map(([y]) => y), rows.map(([, p]) => p)];
        const expected = await onCpu(() => results(stock, ...given));
        tf.tidy(() => results(fused, ...given)).forEach((values, i) =>
          expect(worstError(values, expected[i])).toBeLessThan(1e-5),
        );
      }),
      { numRuns: 200 },
    );
  });

  it('keeps a NaN in its own row', () => {
    const rows = [NaN, 0.2, NaN].map((p) => [p, 0.8]);
    const [losses, slopes] = results(fused, [1, 1, 5], rows);
    expect([...losses].map(Number.isNaN)).toEqual([true, false, true]);
    expect(slopes.slice(2, 4).every(Number.isFinite)).toBe(true);
  });

  it('has a second derivative', () => {
    const [labels, v] = [tf.tensor([0, 2, 7]), noise([3, 4], 2)];
    const p = noise([3, 4]).abs().mul(0.8).add(0.1);
    const hot = tf.oneHot(labels.toInt(), 4).toFloat();
    const byHand = (p) => p.div(p.sum(1, true)).log().mul(hot).sum(1).neg();
    const [actual, expected] = [(p) => fused(labels, p), byHand].map((loss) =>
      tf
        .grad((p) => tf.grad(loss)(p).mul(v))(p)
        .dataSync(),
    );
    expect(worstError(actual, expected)).toBeLessThan(1e-5);
  });
});

describeNative('a scaled array that is added', () => {
  const pooled = (seed) => noise([150, 131], seed).neg();

  it.each([
    (x, y) => x.mul(0.3).add(y),
    (x, y) => x.add(tf.mul(-0.7, y)),
    (x, y) => x.mul(0.9).add(y.mul(0.1)),
  ])('takes one pass, with the bits of the separate operations', async (sum) => {
    const expected = await onCpu(() => sum(pooled(1), pooled(2)).dataSync());
    const passes = vi.spyOn(tf.backend().addon, 'binary');
    const actual = tf.tidy(() => sum(pooled(1), pooled(2)).dataSync());
    expect([worstError(actual, expected), passes.mock.calls.length]).toEqual([0, 0]);
    passes.mockRestore();
  });

  it('is still itself afterwards, and broadcasts', async () => {
    const compute = () => {
      const x = tf.tidy(() => pooled(1).mul(0.3));
      const sums = [x.add(x), x.reshape([-1]).add(pooled(2).flatten()), x.add(noise([131])), x];
      return tf.concat(sums.map((sum) => sum.flatten())).dataSync();
    };
    expect(worstError(tf.tidy(compute), await onCpu(compute))).toBe(0);
  });
});

describeNative('the gradient of a tiling', () => {
  it('equals the stock one', async () => {
    const axis = fc.tuple(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 3 }));
    await fc.assert(
      fc.asyncProperty(fc.array(axis, { minLength: 1, maxLength: 4 }), async (axes) => {
        const [shape, reps] = [0, 1].map((i) => axes.map((pair) => pair[i]));
        const dy = () => noise(axes.map(([size, copies]) => size * copies));
        const compute = () =>
          tf
            .grad((x) => x.tile(reps))(noise(shape), dy())
            .dataSync();
        expect(worstError(tf.tidy(compute), await onCpu(compute))).toBeLessThan(1e-5);
      }),
      { numRuns: 40 },
    );
  });

  it("leaves a layer normalisation's cost in operations the same for any batch", async () => {
    const layer = tf.layers.layerNormalization();
    layer.apply(noise([2, 5, 4]));
    const operations = async (rows) => {
      const gradient = () => tf.grad((x) => layer.apply(x))(noise([rows, 5, 4]));
      return (await tf.profile(gradient)).kernels.length;
    };
    expect(await operations(40)).toBe(await operations(2));
  });
});

describeNative('the shortcuts of gradients', () => {
  // Each with a kernel that the stock gradient does not run.
  it.each([
    ['sum', 'Fill', (x) => tf.sum(x, 1)],
    ['mean', 'Fill', (x) => tf.mean(x, 1)],
    ['tile', 'Sum', (x) => tf.tile(x, [2, 1])],
    ['sigmoid', 'PrivgradSigmoidGrad', tf.sigmoid],
    ['tanh', 'PrivgradTanhGrad', tf.tanh],
  ])('take over %s on this backend alone', async (_name, kernel, f) => {
    const resultsOn = async (backend) => {
      await tf.setBackend(backend);
      const x = noise([3, 4]);
      const dy = noise(f(x).shape, 2);
      const { result, kernelNames } = await tf.profile(() => tf.grad((v) => f(v))(x, dy));
      return { values: result.dataSync(), ran: kernelNames.includes(kernel) };
    };
    const [stock, native] = [await resultsOn('cpu'), await resultsOn('privgrad')];
    expect([stock.ran, native.ran]).toEqual([false, true]);
    expect(worstError(native.values, stock.values)).toBeLessThan(1e-6);
  });
});
