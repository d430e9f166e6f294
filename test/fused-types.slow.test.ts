import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, it } from 'vitest';

const HEAD = [
  "import * as ops from '@privgrad/core/ops';",
  "import type { Tensor } from '@tensorflow/tfjs';",
  "import type { FusedKernel } from '../packages/kernels/src/kernels/fused/fused-kernel';",
  'declare const x: Tensor;',
  "type LayerNorm = FusedKernel<'PrivgradLayerNorm'>;",
].join(' ');

const RIGHT = [
  'ops.layerNorm({ x, gamma: x, beta: x }, { epsilon: 1 }) satisfies Tensor;',
  'ops.products({ a: x, s: x })[1];',
  '((_, { x }, { epsilon }) => x) satisfies LayerNorm;',
  "({ operations: ['PrivgradGelu'] }) satisfies ops.BackendDeclaration;",
];
const WRONG = [
  'ops.layerNorm({ x, gamma: x, beta: x }, { eps: 1 });',
  'ops.layerNorm({ x, gamma: x, beta: x });',
  'ops.layerNorm({ x, gamma: x }, { epsilon: 1 });',
  "ops.lstm({ z: x, kernel: x, h0: x, c0: x }, { recurrentActivation: 'relu' });",
  'ops.products({ a: x, s: x })[2];',
  '((_, { x }, { eps }) => x) satisfies LayerNorm;',
  '((_, { dy }) => dy) satisfies LayerNorm;',
  '((_, { x }) => [x, x]) satisfies LayerNorm;',
  "({ operations: ['PrivgradGeLU'] }) satisfies ops.BackendDeclaration;",
];

it('does not compile a caller or a kernel that departs from the table', () => {
  const file = fileURLToPath(new URL('calls.ts', import.meta.url));
  const lines = [HEAD, ...RIGHT, ...WRONG];
  const options = {
    strict: true,
    skipLibCheck: true,
    types: [],
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.ESNext,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    customConditions: ['@privgrad/source'],
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path === file ? lines.join('\n') : ts.sys.readFile(path));
  const program = ts.createProgram([file], options, host);
  const source = program.getSourceFile(file);
  const refused = program
    .getSemanticDiagnostics(source)
    .map(({ start }) => lines[source.getLineAndCharacterOfPosition(start).line]);
  expect([...new Set(refused)]).toEqual(WRONG);
});
