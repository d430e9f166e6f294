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

/** The stage that splits x^n − i, alone. It is needed when the number of stages is odd. */
function firstStage(data: Float64Array, n: number, undo: boolean): void {
  const c = Math.SQRT1_2;
  for (let i = 0, j = n >> 1; j < n; i++, j++) {
    const re = undo ? data[i] - data[j] : c * (data[j] - data[j + n]);
    const im = undo ? data[i + n] - data[j + n] : c * (data[j] + data[j + n]);
    if (undo) {
      data[i] += data[j];
      data[i + n] += data[j + n];
      data[j] = c * (re + im);
      data[j + n] = c * (im - re);
    } else {
      data[j] = data[i] - re;
      data[j + n] = data[i + n] - im;
      data[i] += re;
      data[i + n] += im;
    }
  }
}

function hasOddStages(n: number): boolean {
  return (Math.clz32(n) & 1) === 0;
}

/** `data` holds n real parts and then n imaginary parts. Each sweep does two stages. */
function forward(data: Float64Array, n: number, cos: Float64Array, sin: Float64Array): void {
  if (hasOddStages(n)) firstStage(data, n, false);
  for (let blocks = hasOddStages(n) ? 2 : 1; blocks < n; blocks <<= 2) {
    const quarter = (n / (4 * blocks)) | 0;
    for (let block = blocks, start = 0; start < n; block++, start += 4 * quarter) {
      const c1 = cos[block];
      const s1 = sin[block];
      const c2 = cos[2 * block];
      const s2 = sin[2 * block];
      for (let i = start, end = start + quarter; i < end; i++) {
        const j = i + quarter;
        const k = j + quarter;
        const l = k + quarter;
        const kRe = data[k] * c1 - data[k + n] * s1;
        const kIm = data[k] * s1 + data[k + n] * c1;
        const lRe = data[l] * c1 - data[l + n] * s1;
        const lIm = data[l] * s1 + data[l + n] * c1;
        const aRe = data[i] + kRe;
        const aIm = data[i + n] + kIm;
        const bRe = data[i] - kRe;
        const bIm = data[i + n] - kIm;
        const uRe = (data[j] + lRe) * c2 - (data[j + n] + lIm) * s2;
        const uIm = (data[j] + lRe) * s2 + (data[j + n] + lIm) * c2;
        const vRe = (data[j] - lRe) * c2 - (data[j + n] - lIm) * s2;
        const vIm = (data[j] - lRe) * s2 + (data[j + n] - lIm) * c2;
        data[i] = aRe + uRe;
        data[i + n] = aIm + uIm;
        data[j] = aRe - uRe;
        data[j + n] = aIm - uIm;
        // The root of the second child is i times that of the first.
        data[k] = bRe - vIm;
        data[k + n] = bIm + vRe;
        data[l] = bRe + vIm;
        data[l + n] = bIm - vRe;
      }
    }
  }
}

/** Undoes `forward`, up to a factor n. */
function inverse(data: Float64Array, n: number, cos: Float64Array, sin: Float64Array): void {
  for (let quarter = 1; 4 * quarter <= n; quarter <<= 2) {
    const blocks = (n / (4 * quarter)) | 0;
    for (let block = blocks, start = 0; start < n; block++, start += 4 * quarter) {
      const c1 = cos[block];
      const s1 = sin[block];
      const c2 = cos[2 * block];
      const s2 = sin[2 * block];
      for (let i = start, end = start + quarter; i < end; i++) {
        const j = i + quarter;
        const k = j + quarter;
        const l = k + quarter;
        const aRe = data[i] + data[j];
        const aIm = data[i + n] + data[j + n];
        const bRe = data[k] + data[l];
        const bIm = data[k + n] + data[l + n];
        const uRe = (data[i] - data[j]) * c2 + (data[i + n] - data[j + n]) * s2;
        const uIm = (data[i + n] - data[j + n]) * c2 - (data[i] - data[j]) * s2;
        const vRe = (data[k + n] - data[l + n]) * c2 + (data[l] - data[k]) * s2;
        const vIm = (data[l] - data[k]) * c2 - (data[k + n] - data[l + n]) * s2;
        data[i] = aRe + bRe;
        data[i + n] = aIm + bIm;
        data[j] = uRe + vRe;
        data[j + n] = uIm + vIm;
        data[k] = (aRe - bRe) * c1 + (aIm - bIm) * s1;
        data[k + n] = (aIm - bIm) * c1 - (aRe - bRe) * s1;
        data[l] = (uRe - vRe) * c1 + (uIm - vIm) * s1;
        data[l + n] = (uIm - vIm) * c1 - (uRe - vRe) * s1;
      }
    }
  }
  if (hasOddStages(n)) firstStage(data, n, true);
}

function spectrum(values: Float64Array, n: number): Float64Array {
  const data = new Float64Array(2 * n);
  data.set(values);
  forward(data, n, cosines, sines);
  return data;
}

function norms(values: Float64Array): { one: number; two: number } {
  let [one, squares] = [0, 0];
  for (let i = 0; i < values.length; i++) {
    one += values[i];
    squares += values[i] * values[i];
  }
  return { one, two: Math.sqrt(squares) };
}

/** The linear convolution of two arrays of masses, and a bound on the sum of its absolute errors. */
export function convolve(
  a: Float64Array,
  b: Float64Array,
): { masses: Float64Array; roundOff: number } {
  const length = a.length + b.length - 1;
  const normsA = norms(a);
  const normsB = a === b ? normsA : norms(b);
  if (Math.min(a.length, b.length) <= DIRECT_UP_TO) {
    const masses = new Float64Array(length);
    for (let i = 0; i < a.length; i++) {
      for (let j = 0; j < b.length; j++) masses[i + j] += a[i] * b[j];
    }
    return { masses, roundOff: DIRECT_UP_TO * Number.EPSILON * normsA.one * normsB.one };
  }
  const stages = 31 - Math.clz32(length - 1);
  const n = 1 << stages;
  ensureRoots(n);
  const product = spectrum(a, n);
  const scale = 1 / n;
  const other = a === b ? product : spectrum(b, n);
  for (let i = 0; i < n; i++) {
    const re = product[i] * other[i] - product[i + n] * other[i + n];
    const im = product[i] * other[i + n] + product[i + n] * other[i];
    product[i] = re * scale;
    product[i + n] = im * scale;
  }
  inverse(product, n, cosines, sines);
  for (let i = 0; i < length; i++) if (product[i] < 0) product[i] = 0;
  // Each stage of each of the three transforms errs by under 7 unit round-offs in the L2 norm.
  const relative = 10.5 * (stages + 1) * Number.EPSILON;
  const roundOff =
    relative * Math.max(normsA.one * normsB.two, normsA.two * normsB.one) * Math.sqrt(length);
  return { masses: product.subarray(0, length), roundOff };
}
