import { type HostArray, at, mapped, sample, sumOf, tabulate } from '../arrays';
import { type Case, type Cases, MATRIX_SHAPES } from './case';

const KEY = Uint8Array.from({ length: 32 }, (_, i) => 7 * i + 1);
/** Under `KEY`, word 24 of this nonce's stream is 1, so its extra bits change the draw visibly. */
const NONCE_WITH_A_TAIL = 4_301_285_754;

/** A block of Bernstein's ChaCha20, written out so that it shares no code with the twin. */
function chachaBlock(nonce: bigint, counter: number): Uint32Array {
  const littleEndian = (bytes: Uint8Array): number[] =>
    Array.from({ length: bytes.length / 4 }, (_, i) =>
      new DataView(bytes.buffer).getUint32(4 * i, true),
    );
  const start = Uint32Array.of(
    ...littleEndian(Uint8Array.from('expand 32-byte k', (letter) => letter.charCodeAt(0))),
    ...littleEndian(KEY),
    ...[counter, 0, Number(nonce % 2n ** 32n), Number(nonce / 2n ** 32n)],
  );
  const x = start.slice();
  const mix = (sum: number, term: number, rotated: number, bits: number): void => {
    x[sum] += x[term];
    x[rotated] ^= x[sum];
    x[rotated] = (x[rotated] << bits) | (x[rotated] >>> (32 - bits));
  };
  for (let round = 0; round < 20; round++) {
    for (let column = 0; column < 4; column++) {
      // Even rounds work on the columns of the 4 × 4 state, and odd rounds on its diagonals.
      const [a, b, c, d] = [0, 1, 2, 3].map((row) => 4 * row + ((column + row * (round % 2)) % 4));
      mix(a, b, d, 16);
      mix(c, d, b, 12);
      mix(a, b, d, 8);
      mix(c, d, b, 7);
    }
  }
  return x.map((word, i) => word + start[i]);
}

function normals(nonce: number, count: number): number[] {
  return Array.from({ length: Math.ceil(count / 16) }, (_, counter) => {
    const words = chachaBlock(BigInt(nonce), counter);
    const extra = chachaBlock(BigInt(nonce) + 2n ** 63n, counter);
    return Array.from(words, (_, index) => {
      const i = index - (index % 2);
      const fraction = words[i] < 2 ** 20 ? (extra[i] + extra[i + 1] / 2 ** 32) / 2 ** 32 : 0.5;
      const radius = Math.sqrt(-2 * Math.log((words[i] + fraction) / 2 ** 32));
      const angle = (2 * Math.PI * (words[i + 1] + 0.5)) / 2 ** 32;
      return radius * (index === i ? Math.cos(angle) : Math.sin(angle));
    });
  }).flat();
}

function gaussianCase(
  shape: number[],
  nonce: number,
  stdDev = 1.5,
  scale = 0.75,
): Case<'PrivgradAddGaussian'> {
  const x = sample('x', shape);
  const z = normals(nonce, x.values.length);
  const expected = mapped(x, (value, i) => (value + stdDev * z[i]) * scale);
  return { inputs: { x }, attrs: { key: KEY, nonce, stdDev, scale }, expected };
}

export const gaussianCases: Cases<'PrivgradAddGaussian'> = {
  byRow: ['x'],
  carriesNonFinite: 0,
  list: () => [
    ...MATRIX_SHAPES.map((shape, nonce) => gaussianCase(shape, nonce)),
    gaussianCase([], 2 ** 53 - 1),
    gaussianCase([1, 5], 7, 0, 2),
    gaussianCase([1, 33], NONCE_WITH_A_TAIL),
    // Long enough for a kernel to split the stream among threads.
    gaussianCase([1, 70_001], 9),
  ],
};

function bltCase(
  inputs: Record<'x' | 'z' | 'state', HostArray>,
  theta: number[],
  omega: number[],
): Case<'PrivgradBltNoise'> {
  const [{ x, z, state }, stdDev, scale] = [inputs, 1.5, 0.75];
  const y = (i: number): number =>
    at(z, i) - sumOf(omega.length, (k) => omega[k] * at(state, k, i));
  return {
    inputs,
    attrs: { theta, omega, stdDev, scale },
    expected: [
      mapped(x, (value, i) => (value + stdDev * y(i)) * scale),
      tabulate(state.shape, (k, i) => theta[k] * at(state, k, i) + y(i)),
    ],
  };
}

export const bltCases: Cases<'PrivgradBltNoise'> = {
  byRow: [],
  list() {
    const ordinary = MATRIX_SHAPES.map(([rows, width], i) => {
      const theta = Array.from({ length: [2, 1, 3, 16, 4, 5][i] }, (_, k) => 1 - 0.5 ** (k + 1));
      const [x, z] = [sample('x', [rows, width]), sample('z', [rows * width])];
      const state = sample('state', [theta.length, rows * width]);
      const omega = theta.map((decay) => 0.3 * (1 - decay));
      return bltCase({ x, z, state }, theta, omega);
    });
    const all = (shape: number[], value: number): HostArray => tabulate(shape, () => value);
    // The next state is theta − 1, which is 0 if theta is rounded to float32.
    const inputs = { x: all([3], 0), z: all([3], -1), state: all([1, 3], 1) };
    const slowDecay = { ...bltCase(inputs, [1 - 2 ** -30], [0]), floor: 0 };
    const x = tabulate([3], (i) => [NaN, Infinity, 1][i]);
    return [...ordinary, slowDecay, bltCase({ ...inputs, x }, [0.5], [0.25])];
  },
};
