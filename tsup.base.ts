import { defineConfig, type Options } from 'tsup';

/** The build that every package shares: ESM, CommonJS and their types. */
export function packageBuild(overrides: Options = {}): ReturnType<typeof defineConfig> {
  return defineConfig({
    entry: ['src/index.ts'],
    format: ['esm', 'cjs'],
    target: 'es2022',
    tsconfig: '../../tsconfig.base.json',
    dts: true,
    sourcemap: true,
    clean: true,
    ...overrides,
  });
}
