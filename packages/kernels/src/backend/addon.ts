import { createRequire } from 'node:module';
import { join } from 'node:path';
import { packageRoot } from './package-root';

export type HostValues = Float32Array | Int32Array | Uint8Array;

/** An array for the addon. Queued calls may still be writing it, so its elements are hidden. */
export interface Values extends ArrayBufferView {
  readonly length: number;
  subarray(from: number, to: number): Values;
}

type Sizes = readonly number[];
type Fused<Options extends unknown[] = []> = (
  inputs: Values[],
  outputs: Values[],
  dims: Sizes,
  ...options: Options
) => void;

/**
 * The functions of the Rust crate. Each throws if a size does not fit, and otherwise queues the work
 * that fills `out`. Calls run in order. JavaScript must leave their arrays alone until `finish`.
 */
export interface Addon {
  /** How many terms `ghostSquaredNorms` adds in float32 before it moves the sum to float64. */
  readonly ghostBlockTerms: number;
  /** Waits for every call so far, and gives the reason if one failed. */
  finish(): string | null;
  instructionSet(): string;
  threadCount(): number;
  bytesToCacheLine(array: Values): number;
  preferHugePages(array: Uint8Array): number;
  unary(name: string, x: Values, out: Values, p: number, q: number): void;
  cast(x: Values, out: Values): void;
  binary(name: string, a: Values, aShape: Sizes, b: Values, bShape: Sizes, out: Values): void;
  scaledSum(a: Values, p: number, b: Values, q: number, out: Values): void;
  select(condition: Values, yes: Values, no: Values, out: Values): void;
  addAll(terms: Values[], out: Values): void;
  reduce(name: string, x: Values, out: Values, dims: Sizes): void;
  all(x: Values, out: Values, width: number): void;
  softmax(x: Values, out: Values, dims: Sizes): void;
  fill(out: Values, value: number): void;
  copy(x: Values, xView: Sizes, out: Values, outView: Sizes, dims: Sizes): void;
  gather(x: Values, indices: Values, out: Values, dims: Sizes, atOnce: boolean): void;
  segmentSum(x: Values, ids: Values, out: Values, dims: Sizes): void;
  matMul(
    a: Values,
    b: Values,
    bias: Values | null,
    out: Values,
    dims: Sizes,
    transposeA: boolean,
    transposeB: boolean,
    then?: 'Relu' | 'Add' | 'ReluGrad',
    other?: Values,
  ): void;
  conv2D(x: Values, filter: Values, bias: Values | null, out: Values, window: Sizes): void;
  conv2DInputGradient(dy: Values, filter: Values, out: Values, window: Sizes): void;
  conv2DFilterGradient(
    x: Values,
    dy: Values,
    out: Values,
    window: Sizes,
    perExample: boolean,
  ): void;
  patches(x: Values, out: Values, window: Sizes): void;
  pool(x: Values, out: Values, window: Sizes, max: boolean): void;
  poolGradient(x: Values | null, dy: Values, out: Values, window: Sizes): void;
  crossEntropy: Fused;
  crossEntropyGradient: Fused;
  products: Fused;
  ghostSquaredNorms: Fused;
  productSquaredNorms: Fused;
  layerNorm: Fused<[epsilon: number]>;
  layerNormGradient: Fused<[epsilon: number]>;
  attention: Fused<[causal: boolean]>;
  attentionGradient: Fused;
  lstm: Fused<[hard: boolean]>;
  lstmGradient: Fused<[hard: boolean]>;
  bltNoise(
    inputs: Values[],
    outputs: Values[],
    theta: number[],
    omega: number[],
    stdDev: number,
    scale: number,
  ): void;
  rowSquaredNorms(x: Values, out: Values, width: number): void;
  addGaussian(
    x: Values,
    out: Values,
    key: Uint8Array,
    nonce: number,
    stdDev: number,
    scale: number,
  ): void;
}

function requireAddon(): Addon {
  const load = createRequire(import.meta.url);
  const platform = `${process.platform}-${process.arch}`;
  try {
    return load(join(packageRoot(), `privgrad.${platform}.node`)) as Addon;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
    return load(`@privgrad/kernels-${platform}`) as Addon;
  }
}

/**
 * Loads the addon: a local build from the package's root, or else the prebuilt one from this
 * platform's optional package. `explainLoadFailure` puts what it throws into words.
 */
export function loadAddon(): Addon {
  const addon = requireAddon();
  // A local build outlives an update of the sources, and without this number no bound is declared.
  if (typeof addon.ghostBlockTerms !== 'number') throw new Error('it is from an older version');
  return addon;
}
