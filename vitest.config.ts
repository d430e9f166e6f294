import { defineConfig } from 'vitest/config';

export default defineConfig({
  // Tests run against the sources of sibling packages, so they never see a stale build.
  ssr: { resolve: { conditions: ['@privgrad/source', 'node'] } },
  test: {
    include: ['{packages/*,examples,examples/plugin}/test/**/*.test.ts', 'test/*.test.ts'],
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
