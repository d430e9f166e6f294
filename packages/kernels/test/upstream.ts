import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import * as tf from '@tensorflow/tfjs';
import { afterEach, beforeAll, beforeEach, describe, expect, it } from 'vitest';

const require = createRequire(import.meta.url);

/** This test pins the stock gradient of a padded average, which is not its derivative. */
const WRONG = 'ops/avg_pool: gradient x=[3,3,1] f=[3,3] s=1 p=explicit';

const expectAsync = (promise) => ({
  toBeRejectedWithError: (pattern) => expect(promise).rejects.toThrow(pattern),
});

/** Runs a test file that `@tensorflow/tfjs-core` ships, such as `ops/abs`, on a backend. */
export function describeUpstream(file, backend, skip?: RegExp) {
  const scoped = (name, body) =>
    describe(name, () => {
      beforeAll(async () => {
        // Some tests count all live tensors.
        if (tf.engine().state.numTensors > 0) tf.engine().reset();
        await tf.setBackend(backend);
        // The engine then checks every kernel for leaked data.
        tf.env().set('IS_TEST', true);
      });
      beforeEach(() => tf.engine().startScope());
      afterEach(() => {
        tf.engine().endScope();
        tf.disposeVariables();
      });
      body({ name: backend, backendName: backend, isDataSync: true });
    });
  const test = (name, body) =>
    it.skipIf(`${file}: ${name}` === WRONG || skip?.test(name))(name, () =>
      body.length === 0 ? body() : new Promise((done, fail) => body(Object.assign(done, { fail }))),
    );
  const imports = {
    ...tf.util,
    ...tf.test_util,
    ...tf.backend_util,
    ...tf,
    ALL_ENVS: 'all',
    NODE_ENVS: 'all',
    SYNC_BACKEND_ENVS: 'all',
    describeWithFlags: (name, where, body) => where === 'all' && scoped(name, body),
  };
  const load = (path) => {
    // The files are ES modules whose imports name no extension, which Node cannot load.
    const source = readFileSync(
      require.resolve(`@tensorflow/tfjs-core/dist/${path}_test.js`),
      'utf8',
    )
      .replace(/^import \* as util from .*$/gm, 'const util = imports.util;')
      .replace(/^import \* as (\w+) from .*$/gm, 'const $1 = imports;')
      .replace(/^import (\{.*\}) from '\.\/(\w+)_test';$/gm, "const $1 = load('ops/$2');")
      .replace(/^import (\{.*\}) from .*$/gm, 'const $1 = imports;')
      .replace(/^export \{\};$/gm, '')
      .replace(/^export (function (\w+))/gm, 'exports.$2 = $2; $1')
      .replace(/^export const (\w+)/gm, 'const $1 = exports.$1');
    const exports = {};
    const scope = {
      imports,
      exports,
      load,
      describe,
      it: test,
      beforeAll,
      beforeEach,
      afterEach,
      expect,
      jasmine: {},
      expectAsync,
    };
    new Function(...Object.keys(scope), source)(...Object.values(scope));
    return exports;
  };
  describe(file, () => void load(file));
}
