import { packageBuild } from '../../tsup.base';

// The shims give CommonJS an `import.meta.url`, by which a second copy is told apart.
export default packageBuild({ shims: true });
