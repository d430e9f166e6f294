import { packageBuild } from '../../tsup.base';

// The two builds run side by side into one folder, so the first must spare the second's files.
export default [
  // The shims give CommonJS an `import.meta.url`, by which optional peers are found.
  packageBuild({
    entry: { index: 'src/index.ts', cli: 'src/cli/main.ts' },
    shims: true,
    clean: ['!browser.*'],
  }),
  packageBuild({ entry: { browser: 'src/browser.ts' }, platform: 'browser', clean: false }),
];
