import { bandsOf, type Strategy, type TreeDecoder } from '../strategy/strategy';
import { nodeVariance, treeLevels } from '../strategy/tree';

/** One value for each coordinate of a tensor. */
export type Values = Float32Array | Float64Array;

/** Turns independent noise Z into C⁻¹Z, one row at a time. */
interface Filter {
  /** How many arrays of the tensor's size it keeps between steps. They start at zero. */
  readonly buffers: number;
  /** Writes row `t` to `out`, which starts at zero. Each `draw` gives fresh standard normals. */
  next(t: number, draw: () => Values, state: readonly Float32Array[], out: Float32Array): void;
}

/** Adds weighted arrays to `out`, four to a pass, since memory traffic is the cost. */
export function accumulate(
  out: Float32Array,
  weights: readonly number[],
  sources: readonly Values[],
): void {
  let k = 0;
  for (; k + 4 <= sources.length; k += 4) {
    const [a, b, c, d] = sources.slice(k, k + 4);
    const [p, q, r, s] = weights.slice(k, k + 4);
    for (let i = 0; i < out.length; i++) out[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i];
  }
  for (; k < sources.length; k++) {
    const [a, p] = [sources[k], weights[k]];
    for (let i = 0; i < out.length; i++) out[i] += p * a[i];
  }
}

/** What a ring of buffers held 1, 2, … `count` steps before step `t`. */
function recent(state: readonly Float32Array[], t: number, count: number): Float32Array[] {
  return Array.from({ length: count }, (_, j) => state[(t - 1 - j) % state.length]);
}

/** Forward substitution over past outputs. `rowAt` gives a row of C from the diagonal leftward. */
function bandedFilter(bands: number, rowAt: (t: number) => readonly number[]): Filter {
  return {
    buffers: bands - 1,
    next(t, draw, state, out) {
      const row = rowAt(t).slice(0, t + 1);
      const weights = row.map((value, j) => (j === 0 ? 1 : -value) / row[0]);
      accumulate(out, weights, [draw(), ...recent(state, t, row.length - 1)]);
      if (bands > 1) state[t % state.length].set(out);
    },
  };
}

function inverseFilter(coefficients: readonly number[]): Filter {
  return {
    buffers: coefficients.length - 1,
    next(t, draw, state, out) {
      const z = draw();
      accumulate(out, coefficients, [z, ...recent(state, t, Math.min(t, state.length))]);
      if (state.length > 0) state[t % state.length].set(z);
    },
  };
}

function bltFilter(theta: readonly number[], omega: readonly number[]): Filter {
  const weights = [1, ...omega.map((value) => -value)];
  return {
    buffers: theta.length,
    next(_t, draw, state, out) {
      accumulate(out, weights, [draw(), ...state]);
      state.forEach((buffer, k) => {
        const decay = theta[k];
        for (let i = 0; i < out.length; i++) buffer[i] = decay * buffer[i] + out[i];
      });
    },
  };
}

/** Buffer h holds the estimate of the last finished node of height h, as in a binary counter. */
function treeFilter(steps: number, decoder: TreeDecoder): Filter {
  return {
    buffers: treeLevels(steps),
    next(t, draw, state, out) {
      let top = 0;
      while ((t >> top) & 1) top++;
      const node = state[top];
      node.set(draw());
      for (let height = 1; height <= top && decoder === 'online'; height++) {
        const [own, left, z] = [nodeVariance(decoder, height), state[height - 1], draw()];
        for (let i = 0; i < node.length; i++) {
          node[i] = own * z[i] + (1 - own) * (left[i] + node[i]);
        }
      }
      // The new node replaces the lower ones in the prefix sum.
      accumulate(out, [1, ...new Array<number>(top).fill(-1)], [node, ...state.slice(0, top)]);
    },
  };
}

/** The streaming form of a strategy. Its coefficients stay in float64, as they are accounted. */
export function filterOf(strategy: Strategy): Filter {
  switch (strategy.family) {
    case 'toeplitz':
      return bandedFilter(bandsOf(strategy), () => strategy.coefficients);
    case 'matrix':
      return bandedFilter(bandsOf(strategy), (t) => strategy.rows[t].toReversed());
    case 'inverse-toeplitz':
      return inverseFilter(strategy.coefficients);
    case 'blt':
      return bltFilter(strategy.theta, strategy.omega);
    case 'tree':
      return treeFilter(strategy.steps, strategy.decoder);
  }
}
