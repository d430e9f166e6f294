// Real convolution as a product modulo x^2n + 1, which over the complex numbers is a product modulo
// x^n − i: half the length of a plain FFT, with no reordering and one root for each block.

const DIRECT_UP_TO = 24;
let cosines = new Float64Array(0);
let sines = new Float64Array(0);

/** Block k splits x^2m − w² into x^m − w and x^m + w, which are blocks 2k and 2k + 1. */
function ensureRoots(size: number): void {
  if (cosines.length >= size) return;
  const turns = new Float64Array(size);
  turns[1] = 0.25;
  for (let k = 2; k < size; k++) turns[k] = (turns[k >> 1] + (k & 1)) / 2;
  cosines = turns.map((turn) => Math.cos(Math.PI * turn));
  sines = turns.map((turn) => Math.sin(Math.PI * turn));
}

/** `data` holds n real parts and then n imaginary parts. */
function forward(data: Float64Array, n: number, cos: Float64Array, sin: Float64Array): void {
  for (let half = n >> 1, block = 1; half >= 1; half >>= 1) {
    for (let start = 0; start < n; start += 2 * half, block++) {
      const c = cos[block];
      const s = sin[block];
      for (let i = start, j = start + half, end = j; i < end; i++, j++) {
        const re = data[j] * c - data[j + n] * s;
        const im = data[j] * s + data[j + n] * c;
        data[j] = data[i] - re;
        data[j + n] = data[i + n] - im;
        data[i] += re;
        data[i + n] += im;
      }
    }
  }
}

/** Undoes `forward`, up to a factor n. */
function inverse(data: Float64Array, n: number, cos: Float64Array, sin: Float64Array): void {
  for (let half = 1; half < n; half <<= 1) {
    for (let start = 0, block = (n / (2 * half)) | 0; start < n; start += 2 * half, block++) {
      const c = cos[block];
      const s = sin[block];
      for (let i = start, j = start + half, end = j; i < end; i++, j++) {
        const re = data[i] - data[j];
        const im = data[i + n] - data[j + n];
        data[i] += data[j];
        data[i + n] += data[j + n];
        data[j] = re * c + im * s;
        data[j + n] = im * c - re * s;
      }
    }
  }
}

function spectrum(values: Float64Array, n: number): Float64Array {
  const data = new Float64Array(2 * n);
  data.set(values);
  forward(data, n, cosines, sines);
  return data;
}

function norm(values: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += values[i] * values[i];
  return Math.sqrt(sum);
}

/**
 * The linear convolution of two arrays of masses that each sum to at most 1, and a bound on the sum
 * of the absolute errors in it.
 */
export function convolve(
  a: Float64Array,
  b: Float64Array,
): { masses: Float64Array; roundOff: number } {
  const length = a.length + b.length - 1;
  if (Math.min(a.length, b.length) <= DIRECT_UP_TO) {
    const masses = new Float64Array(length);
    for (let i = 0; i < a.length; i++) {
      for (let j = 0; j < b.length; j++) masses[i + j] += a[i] * b[j];
    }
    return { masses, roundOff: DIRECT_UP_TO * Number.EPSILON };
  }
  const stages = 31 - Math.clz32(length - 1);
  const n = 1 << stages;
  ensureRoots(n);
  const product = spectrum(a, n);
  const other = a === b ? product : spectrum(b, n);
  for (let i = 0; i < n; i++) {
    const re = product[i] * other[i] - product[i + n] * other[i + n];
    const im = product[i] * other[i + n] + product[i + n] * other[i];
    product[i] = re / n;
    product[i + n] = im / n;
  }
  inverse(product, n, cosines, sines);
  for (let i = 0; i < length; i++) if (product[i] < 0) product[i] = 0;
  // Each stage of each of the three transforms errs by under 7 unit round-offs in the L2 norm.
  const relative = 10.5 * (stages + 1) * Number.EPSILON;
  const roundOff = relative * Math.max(norm(a), norm(b)) * Math.sqrt(length);
  return { masses: product.subarray(0, length), roundOff };
}
