import { packageBuild } from '../../tsup.base';

// The shims give CommonJS an `import.meta.url`, by which koffi is found.
export default packageBuild({ shims: true });
