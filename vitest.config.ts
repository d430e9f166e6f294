import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const testsEndingIn = (ending: string): string[] => [
  `{packages/*,examples,examples/plugin}/test/**/*${ending}`,
  `test/*${ending}`,
];

const TFJS = fileURLToPath(new URL('test/support/tfjs.cjs', import.meta.url));

export default defineConfig({
  resolve: { alias: [{ find: /^@tensorflow\/tfjs$/, replacement: TFJS }] },
  // Tests run against the sources of sibling packages, so they never see a stale build.
  ssr: { resolve: { conditions: ['@privgrad/source', 'node'] } },
  test: {
    // `npm test` runs the quick tier and `npm run test:slow` the other. Every file is in one.
    projects: [
      {
        extends: true,
        test: {
          name: 'quick',
          include: testsEndingIn('.test.ts'),
          exclude: ['**/node_modules/**', '**/*.slow.test.ts'],
        },
      },
      { extends: true, test: { name: 'slow', include: testsEndingIn('.slow.test.ts') } },
    ],
    setupFiles: ['test/setup.ts'],
    // One kernel thread for each worker: the workers already fill the cores.
    env: { PRIVGRAD_THREADS: '1' },
    // Otherwise every `tf.x` in the sources goes through a proxy.
    deps: { interopDefault: false },
    // Small operations make much short-lived garbage.
    execArgv: ['--min-semi-space-size=64', '--max-semi-space-size=64'],
    maxWorkers: '100%',
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
