import { packageBuild } from '../../tsup.base';

// The shims give CommonJS an `import.meta.url`, by which a second copy is told apart.
export default packageBuild({
  entry: ['src/index.ts', 'src/numerics.ts', 'src/copies.ts'],
  shims: true,
});
