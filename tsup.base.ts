import type { Options } from 'tsup';

/**
 * The build that every package shares: ESM and CommonJS. Types come from `scripts/types.mjs`, which
 * reads those of TensorFlow.js once for all packages, and only when they are packed.
 */
export function packageBuild(overrides: Options = {}): Options {
  return {
    entry: ['src/index.ts'],
    format: ['esm', 'cjs'],
    target: 'es2022',
    tsconfig: '../../tsconfig.base.json',
    removeNodeProtocol: false,
    sourcemap: true,
    clean: true,
    ...overrides,
  };
}
