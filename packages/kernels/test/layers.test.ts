import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { describeNative, noise, run, worstError } from './native';

const int = (min, max) => fc.integer({ min, max });
const range = (length, f) => Array.from({ length }, (_, i) => f(i));
const sum = (length, f) => range(length, f).reduce((a, b) => a + b, 0);
const always = (fields, check) =>
  fc.assert(
    fc.property(fc.record(fields), (drawn) => tf.tidy(() => void check(drawn))),
    { numRuns: 15 },
  );
const expectClose = (actual, expected) => {
  expect(actual.shape).toEqual(tf.tensor(expected).shape);
  expect(worstError(actual.dataSync(), expected.flat(4))).toBeLessThan(1e-5);
};

/** Checks a gradient against a float64 central difference of `loss`, along a random direction. */
function expectGradient(gradient, at, loss) {
  const direction = noise(at.shape, 77);
  const shift = (x, d, h) =>
    Array.isArray(x) ? x.map((part, i) => shift(part, d[i], h)) : x + h * d;
  const [up, down] = [1e-6, -1e-6].map((h) =>
    loss(shift(at.arraySync(), direction.arraySync(), h)),
  );
  expect(gradient.shape).toEqual(at.shape);
  expect(worstError([weigh(gradient.arraySync(), direction)], [(up - down) / 2e-6])).toBeLessThan(
    1e-4,
  );
}

function weigh(nested, weights) {
  const values = weights.dataSync();
  return nested.flat(4).reduce((total, x, i) => total + x * values[i], 0);
}

function lstm({ z, kernel, h0, c0 }, hard) {
  const squash = (x) => (hard ? Math.min(1, Math.max(0, 0.2 * x + 0.5)) : 1 / (1 + Math.exp(-x)));
  const u = kernel.length;
  const examples = z.map((sequence, b) => {
    let [h, c] = [h0[b], c0[b]];
    return sequence.map((input) => {
      const gates = input.map((x, j) =>
        (Math.floor(j / u) === 2 ? Math.tanh : squash)(x + sum(u, (p) => h[p] * kernel[p][j])),
      );
      c = c.map((old, j) => gates[u + j] * old + gates[j] * gates[2 * u + j]);
      h = c.map((cell, j) => gates[3 * u + j] * Math.tanh(cell));
      return [h, c, gates];
    });
  });
  return range(3, (part) => examples.map((steps) => steps.map((step) => step[part])));
}

function layerNorm(rows, gamma, beta) {
  return rows.map((row) => {
    const mean = sum(row.length, (j) => row[j]) / row.length;
    const variance = sum(row.length, (j) => (row[j] - mean) ** 2) / row.length;
    return row.map((x, j) => ((x - mean) / Math.sqrt(variance + 0.01)) * gamma[j] + beta[j]);
  });
}

function attention({ q, k, v, bias }, heads, causal) {
  const e = q[0][0].length / heads;
  const probs = q.map((queries, b) =>
    range(heads, (h) =>
      queries.map((query, t) => {
        const weights = k[b].map((key, s) =>
          causal && s > t
            ? 0
            : Math.exp(
                sum(e, (j) => query[h * e + j] * key[h * e + j]) / Math.sqrt(e) + bias[b][s],
              ),
        );
        const total = sum(weights.length, (s) => weights[s]);
        return weights.map((weight) => weight / total);
      }),
    ),
  );
  const y = q.map((queries, b) =>
    queries.map((query, t) =>
      query.map((_, j) => sum(v[b].length, (s) => probs[b][Math.floor(j / e)][t][s] * v[b][s][j])),
    ),
  );
  return [y, probs];
}

const plain = (tensors) =>
  Object.fromEntries(Object.entries(tensors).map(([name, x]) => [name, x.arraySync()]));

describeNative('the fused layers, beside float64 loops', () => {
  it('LSTM', () => {
    always(
      { batch: int(1, 19), steps: int(1, 4), u: int(1, 20), hard: fc.boolean() },
      ({ batch, steps, u, hard }) => {
        const inputs = {
          z: noise([batch, steps, 4 * u]).mul(3),
          kernel: noise([u, 4 * u], 2).mul(0.5),
          h0: noise([batch, u], 3),
          c0: noise([batch, u], 4),
        };
        const attrs = { recurrentActivation: hard ? 'hardSigmoid' : 'sigmoid' };
        const [h, c, gates] = run('PrivgradLstm', inputs, attrs);
        lstm(plain(inputs), hard).forEach((expected, i) => expectClose([h, c, gates][i], expected));
        const [dh, dc] = [noise(h.shape, 5), noise([batch, u], 6)];
        const gradients = run(
          'PrivgradLstmGrad',
          { dh, dc, gates, c, c0: inputs.c0, kernel: inputs.kernel },
          attrs,
        );
        ['z', 'h0', 'c0'].forEach((name, i) =>
          expectGradient(gradients[i], inputs[name], (moved) => {
            const [hs, cs] = lstm({ ...plain(inputs), [name]: moved }, hard);
            return (
              weigh(hs, dh) +
              weigh(
                cs.map((cells) => cells.at(-1)),
                dc,
              )
            );
          }),
        );
      },
    );
  });

  it('layer normalisation', () => {
    always(
      { batch: int(1, 4), steps: int(1, 40), width: int(1, 140) },
      ({ batch, steps, width }) => {
        const [x, gamma, beta, dy] = [
          noise([batch, steps, width]).add(2),
          noise([width], 2),
          noise([width], 3),
          noise([batch, steps, width], 4),
        ];
        const [gammas, betas] = [gamma, beta].map((shared) =>
          shared.expandDims(0).tile([batch, 1]),
        );
        const given = plain({ x, gammas, betas });
        const all = ({ x, gammas, betas }) =>
          x.map((rows, b) => layerNorm(rows, gammas[b], betas[b]));
        expectClose(run('PrivgradLayerNorm', { x, gamma, beta }, { epsilon: 0.01 }), all(given));
        const gradients = run('PrivgradLayerNormGrad', { x, gamma, dy }, { epsilon: 0.01 });
        Object.entries({ x, gammas, betas }).forEach(([name, at], i) =>
          expectGradient(gradients[i], at, (moved) => weigh(all({ ...given, [name]: moved }), dy)),
        );
      },
    );
  });

  it('attention', () => {
    always(
      {
        batch: int(1, 2),
        t: int(1, 9),
        s: int(1, 35),
        heads: int(1, 3),
        e: int(1, 18),
        causal: fc.boolean(),
      },
      ({ batch, t, s, heads, e, causal }) => {
        const inputs = {
          q: noise([batch, t, heads * e]),
          k: noise([batch, s, heads * e], 2),
          v: noise([batch, s, heads * e], 3),
          bias: noise([batch, s], 4),
        };
        const [y, probs] = run('PrivgradAttention', inputs, { heads, causal });
        attention(plain(inputs), heads, causal).forEach((expected, i) =>
          expectClose([y, probs][i], expected),
        );
        const dy = noise(y.shape, 5);
        const gradients = run('PrivgradAttentionGrad', { ...inputs, probs, dy }, { heads });
        ['q', 'k', 'v'].forEach((name, i) =>
          expectGradient(gradients[i], inputs[name], (moved) =>
            weigh(attention({ ...plain(inputs), [name]: moved }, heads, causal)[0], dy),
          ),
        );
      },
    );
  });

  it('norms of products', () => {
    always(
      { batch: int(1, 3), steps: int(1, 9), d: int(1, 20), p: int(1, 140) },
      ({ batch, steps, d, p }) => {
        const inputs = { a: noise([batch, steps, d]), s: noise([batch, steps, p], 2) };
        const { a, s } = plain(inputs);
        const expected = range(batch, (b) =>
          sum(d, (i) => sum(p, (j) => sum(steps, (t) => a[b][t][i] * s[b][t][j]) ** 2)),
        );
        expect(
          worstError(run('PrivgradProductSquaredNorms', inputs).dataSync(), expected, 0),
        ).toBeLessThan(1e-6);
        expect(
          worstError(run('PrivgradGhostSquaredNorms', inputs).dataSync(), expected, 0),
        ).toBeLessThan(1e-5);
        const [products, squares] = run('PrivgradProducts', inputs);
        const stored = products.arraySync();
        const exact = a.map((_, b) =>
          Array.from({ length: d * p }, (_, at) =>
            sum(steps, (t) => a[b][t][Math.floor(at / p)] * s[b][t][at % p]),
          ),
        );
        expect(worstError(stored.flat(), exact.flat())).toBeLessThan(1e-5);
        const ofStored = stored.map((row) => sum(row.length, (i) => row[i] ** 2));
        expect(worstError(squares.dataSync(), ofStored, 0)).toBeLessThan(1e-6);
      },
    );
  });

  it('keep a square within its stated bound when one term dwarfs a long tail', () => {
    const s = tf.tensor(new Float32Array(2 ** 16).fill(2 ** -12 * 0.99).fill(1, 0, 64), [
      1,
      1,
      2 ** 16,
    ]);
    const truth = s.dataSync().reduce((total, x) => total + x * x, 0);
    const [square] = run('PrivgradProducts', { a: tf.ones([1, 1, 1]), s })[1].dataSync();
    expect(Math.abs(square / truth - 1)).toBeLessThan(2 ** -17);
  });

  it('keep a ghost norm within its stated bound, which the width does not enter', () => {
    // Each small entry squares to just under half a unit in the last place of the leading 1.
    const row = new Float32Array(4096).fill(2 ** -12 * 0.99).fill(1, 0, 1);
    const x = tf.tensor(row, [1, 1, row.length]);
    const truth = row.reduce((total, value) => total + value * value, 0) ** 2;
    const [square] = run('PrivgradGhostSquaredNorms', { a: x, s: x }).dataSync();
    expect(Math.abs(square / truth - 1)).toBeLessThan(130 * 2 ** -24);
  });

  it('GELU and the gradient of ReLU', () => {
    const density = (x) => Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI);
    const below = (x) => 0.5 + sum(2000, (i) => (density(((i + 0.5) * x) / 2000) * x) / 2000);
    const [x, dy] = [noise([70]).mul(6), noise([70], 2)];
    const [xs, dys] = [x.arraySync(), dy.arraySync()];
    expectClose(
      run('PrivgradGelu', { x }),
      xs.map((v) => v * below(v)),
    );
    expectClose(
      run('PrivgradGeluGrad', { x, dy }),
      xs.map((v, i) => dys[i] * (below(v) + v * density(v))),
    );
    expectClose(
      run('PrivgradReluGrad', { y: x, dy }),
      xs.map((v, i) => (v > 0 ? dys[i] : 0)),
    );
  });

  it('keep a NaN in its own example, and leave the others as they were to the bit', () => {
    const results = (poison) => {
      const x = noise([5, 3, 8]).add(tf.tensor([0, 0, poison, 0, 0], [5, 1, 1]));
      const [state, kernel, gamma] = [noise([5, 2]), noise([2, 8]), noise([8])];
      const attrs = { recurrentActivation: 'hardSigmoid', heads: 2, epsilon: 0.1 };
      const [h, c, gates] = run('PrivgradLstm', { z: x, kernel, h0: state, c0: state }, attrs);
      const [y, probs] = run('PrivgradAttention', { q: x, k: x, v: x, bias: noise([5, 3]) }, attrs);
      return [
        h,
        y,
        ...run('PrivgradLstmGrad', { dh: h, dc: state, gates, c, c0: state, kernel }, attrs),
        ...run('PrivgradAttentionGrad', { q: x, k: x, v: x, probs, dy: y }, attrs),
        run('PrivgradLayerNorm', { x, gamma, beta: gamma }, attrs),
        ...run('PrivgradLayerNormGrad', { x, gamma, dy: x }, attrs),
        run('PrivgradProductSquaredNorms', { a: x, s: x }),
        run('PrivgradGhostSquaredNorms', { a: x, s: x }),
        ...run('PrivgradProducts', { a: x, s: x }),
      ].map((result) => result.reshape([5, -1]).arraySync());
    };
    const clean = results(0);
    results(NaN).forEach((rows, i) => {
      expect(rows.toSpliced(2, 1)).toEqual(clean[i].toSpliced(2, 1));
      expect(rows[2].every(Number.isNaN)).toBe(true);
    });
  });

  it('name the input whose shape is wrong', () => {
    expect(() =>
      run('PrivgradProductSquaredNorms', { a: noise([2, 3, 4]), s: noise([3, 2, 4]) }),
    ).toThrow(/s has shape \[3,2,4\]/);
  });
});
