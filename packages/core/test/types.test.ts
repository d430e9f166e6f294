import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, it } from 'vitest';

const file = fileURLToPath(new URL('leak.ts', import.meta.url));
const HEAD = `
  import type { Chunk } from '../src/contracts/data';
  import type { Stages } from '../src/contracts/plugin';
  import type { Release } from '../src/contracts/release';
  declare const chunk: Chunk;
  declare const release: Release;`;
const USES = [
  (value) => `({ save: () => ({ kept: ${value} }) }) satisfies Stages;`,
  (value) => `({ postprocess: { transform: () => ({ w: ${value} }) } }) satisfies Stages;`,
];

it('does not compile raw values into state or updates', () => {
  const lines = ['release.means.gradient.tensors.w', 'chunk.inputs[0]'].flatMap((value) =>
    USES.map((use) => use(value)),
  );
  const text = `${HEAD.replaceAll('\n', ' ')}\n${lines.join('\n')}`;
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
  host.readFile = (path) => (path === file ? text : ts.sys.readFile(path));
  const program = ts.createProgram([file], options, host);
  const source = program.getSourceFile(file);
  const refused = program
    .getSemanticDiagnostics(source)
    .map(({ start }) => source.getLineAndCharacterOfPosition(start).line);
  expect(refused).toEqual([3, 4]);
});
