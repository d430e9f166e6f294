import { packageBuild } from '../../tsup.base';

// The builds run side by side into one folder, so the first must spare the others' files.
export default [
  // The shims give CommonJS an `import.meta.url`, by which optional peers are found.
  packageBuild({
    entry: { index: 'src/index.ts', cli: 'src/cli/main.ts' },
    shims: true,
    clean: ['!browser.*', '!entries/**'],
  }),
  packageBuild({ entry: { browser: 'src/browser.ts' }, platform: 'browser', clean: false }),
  // `privgrad/clipping` and its siblings are built apart, so that they share no chunk with the rest.
  packageBuild({ entry: ['src/entries/*.ts'], outDir: 'dist/entries', sourcemap: false }),
];
