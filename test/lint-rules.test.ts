// Our own ESLint rules, through the repository's configuration, so that their scopes are tested too.
import { ESLint } from 'eslint';
import { describe, expect, it } from 'vitest';
import { ROOT } from '../scripts/workspace.mjs';

const eslint = new ESLint({ cwd: ROOT });

async function firedBy(code, file) {
  const text = `import * as tf from '@tensorflow/tfjs';\n${code}`;
  const [{ messages, fatalErrorCount }] = await eslint.lintText(text, {
    filePath: `packages/${file}`,
  });
  expect(fatalErrorCount).toBe(0);
  return [...new Set(messages.flatMap(({ ruleId }) => ruleId.match(/(?<=^privgrad\/).*/) ?? []))];
}

const PATCH_FOLDERS = [
  'core/src/tfjs/a.ts',
  'clipping/src/jl-clip/tfjs/a.ts',
  'a/src/patches/a.ts',
];
const BACKEND_HOMES = ['kernels/src/kernels/a.ts', 'privgrad/src/backend/a.ts'];

describe.each([
  {
    rule: 'no-tfjs-internals',
    allowedIn: PATCH_FOLDERS,
    refusedIn: ['kernels/src/backend/a.ts', 'core/src/tfjs.ts'],
    refused: [
      'tf.engine().state;',
      "tf['engine']();",
      'const { engine } = tf;',
      'const flow = tf; flow.engine();',
      "import { engine as e } from '@tensorflow/tfjs';",
      "import { ENGINE } from '@tensorflow/tfjs-core/dist/engine';",
    ],
    accepted: ['car.engine();', "import type { A } from '@tensorflow/tfjs-layers/dist/a';"],
  },
  {
    rule: 'no-patched-objects',
    allowedIn: PATCH_FOLDERS,
    refusedIn: ['kernels/src/wasm/a.ts'],
    refused: [
      'tf.RNN.prototype.call = f;',
      'Layer.prototype[name] ??= f;',
      'Layer.prototype = {};',
      '(tf as unknown as Loose).mul = f;',
      'tf.layers.dense = f;',
      'const shared = Layer.prototype as Loose; shared.call = f;',
      'Object.getPrototypeOf(layer).call = f;',
      'Object.assign(Layer.prototype, { call });',
      "Object.defineProperty(tf, 'mul', {});",
      'delete Layer.prototype.call;',
    ],
    accepted: ['const call = tf.RNN.prototype.call;', 'const x = tf.ones([1]); x.label = 1;'],
  },
  {
    rule: 'no-registry-changes',
    allowedIn: PATCH_FOLDERS,
    refusedIn: ['kernels/src/backend/a.ts'],
    refused: [
      'tf.registerKernel(config);',
      'tf.unregisterKernel(name, backend);',
      'configs.forEach(tf.registerGradient);',
      'tf.unregisterGradient(name);',
      'tf.copyRegisteredKernels(a, b);',
    ],
    accepted: ['tf.getKernel(name, backend);', 'tf.serialization.registerClass(Layer);'],
  },
  {
    rule: 'no-backend-names',
    allowedIn: [...BACKEND_HOMES, 'core/src/tfjs/stock-backends.ts'],
    refusedIn: ['core/src/tfjs/a.ts', 'privgrad/src/cli/a.ts'],
    refused: [
      "name === 'privgrad';",
      'tf.getBackend() !== NAME;',
      "const NAME = 'wasm'; NAME === name;",
      'HOSTS.includes(tf.getBackend());',
      "['cpu', 'wasm'].includes(name);",
      "switch (name) { case 'webgl': }",
    ],
    accepted: ['`on ${tf.getBackend()}`;', "kind === 'gaussian';"],
  },
  {
    rule: 'no-kernel-names',
    allowedIn: [...BACKEND_HOMES, 'core/src/ops/a.ts', 'core/src/testing/backend/a.ts'],
    refusedIn: ['gradients/src/ops/a.ts', 'gradients/src/tfjs/a.ts'],
    refused: ["run('PrivgradLstm');", 'run(`Privgrad${name}Grad`);', "run('Privgrad' + name);"],
    accepted: ["class A { static className = 'PrivgradA'; }", "'Privgrad trains.';"],
  },
  {
    rule: 'no-unit-literal',
    allowedIn: ['core/src/contracts/labels.ts'],
    refusedIn: ['kernels/src/a.ts', 'core/src/contracts/a.ts'],
    refused: ["unit === 'any one example';", '`${verb} any one example`;', '/any one example/;'],
    accepted: ['// It protects any one example.'],
  },
])('$rule', ({ rule, allowedIn, refusedIn, refused, accepted }) => {
  const plain = 'samplers/src/a.ts';

  it.each(refused)('refuses %s', async (code) => {
    expect(await firedBy(code, plain)).toEqual([rule]);
  });

  it.each(accepted)('accepts %s', async (code) => {
    expect(await firedBy(code, plain)).toEqual([]);
  });

  it('applies everywhere but in its home', async () => {
    for (const file of allowedIn) expect(await firedBy(refused[0], file), file).toEqual([]);
    for (const file of refusedIn) expect(await firedBy(refused[0], file), file).toEqual([rule]);
  });
});
