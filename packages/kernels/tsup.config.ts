import { packageBuild } from '../../tsup.base';

// The shims give CommonJS an `import.meta.url`, by which the addon is found.
export default packageBuild({
  entry: { index: 'src/index.ts', wasm: 'src/wasm/index.ts' },
  shims: true,
});
