import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';
import { describeNative, noise } from './native';

const N = 1000;
/** Makes the pool hand out, and write over, whatever it holds of this size. */
const churn = (size = N) =>
  tf.tidy(() => void Array.from({ length: 20 }, () => tf.fill([size], -1)));
const all = (values, value) => values.every((x) => x === value);

describeNative('pooled memory', () => {
  it('never changes an array that was handed in or out', async () => {
    const given = new Float32Array(N).fill(2);
    const read = tf.tidy(() => tf.tensor(given).add(1).dataSync());
    const later = tf.fill([N], 4);
    const awaited = await later.data();
    later.dispose();
    churn();
    expect([all(given, 2), all(read, 3), all(awaited, 4)]).toEqual([true, true, true]);
    // No other tensor's old contents come with it.
    expect(read.buffer.byteLength).toBe(4 * N);
  });

  it('stays in use while a view of it lives, even one that a stock kernel made', () => {
    for (const view of [
      (x) => x.slice(5, 10),
      (x) => x.stridedSlice([5], [15], [1]),
      (x) => x.reshape([10, -1]),
    ]) {
      const part = tf.tidy(() => view(tf.fill([N], 7)));
      churn();
      expect(all(part.dataSync(), 7)).toBe(true);
    }
  });

  it("takes a slice of a caller's array without copying the rest", () => {
    const own = new Float32Array(2 ** 16);
    expect(tf.tensor(own).slice(5, 10).dataSync().buffer).toBe(own.buffer);
  });

  it('survives a move to another backend and back', async () => {
    const x = tf.fill([N], 5);
    await tf.setBackend('cpu');
    const y = x.add(1);
    await tf.setBackend('privgrad');
    churn();
    expect(all(x.add(y).dataSync(), 11)).toBe(true);
  });

  it('stays flat when batch sizes vary', () => {
    const step = (rows) => tf.tidy(() => void tf.ones([rows, 64]).add(1).square().sum(0));
    for (let rows = 200; rows < 300; rows++) step(rows);
    const before = tf.memory();
    for (let i = 0; i < 300; i++) step(200 + ((i * 37) % 100));
    expect(tf.memory()).toEqual(before);
  });

  it.each([0.74, 0.76, 1, 1.4, 1.6, 3])('holds a tensor of %d huge pages', (pages) => {
    const size = Math.floor(pages * 2 ** 19);
    const values = tf.tidy(() => tf.fill([size], 2).square().dataSync());
    expect([values.length, all(values, 4)]).toEqual([size, true]);
  });

  it('computes a deferred product from the operands as they were', () => {
    const pooled = tf.tidy(() => tf.matMul(tf.fill([10, 100], 2), tf.fill([10, 100], 3), true));
    const own = new Float32Array(N).fill(2);
    const borrowed = tf.matMul(tf.tensor(own, [10, 100]), tf.fill([10, 100], 3), true);
    own.fill(0);
    churn();
    expect([all(pooled.dataSync(), 60), all(borrowed.dataSync(), 60)]).toEqual([true, true]);
  });

  it("never computes a dense layer's gradient for the data", () => {
    const w = tf.variable(noise([8, 4]).add(0));
    const products = vi.spyOn(tf.backend().addon, 'matMul');
    tf.tidy(
      () =>
        void tf
          .variableGrads(() =>
            tf.fused
              .matMul({ a: noise([6, 8]), b: w })
              .square()
              .sum(),
          )
          .grads[w.name].dataSync(),
    );
    expect(products).toHaveBeenCalledTimes(2);
    products.mockRestore();
  });

  it("leaves the thread's floating-point mode as it was", () => {
    const tiny = tf.mul([1e-30], [1e-10]).dataSync()[0];
    expect(tiny).toBeLessThan(2e-40);
    expect((2 ** -1022 + tiny * 0) / 4).toBeGreaterThan(0);
  });
});
