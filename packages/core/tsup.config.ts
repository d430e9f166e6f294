import { packageBuild } from '../../tsup.base';

export default packageBuild({
  entry: {
    index: 'src/index.ts',
    node: 'src/node/index.ts',
    ops: 'src/ops/index.ts',
    testing: 'src/testing/index.ts',
  },
  splitting: true,
  // The shims give CommonJS an `import.meta.url`, by which a second copy is told apart.
  shims: true,
});
