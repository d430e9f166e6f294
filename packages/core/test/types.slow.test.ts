import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, it } from 'vitest';

const file = fileURLToPath(new URL('leak.ts', import.meta.url));
const HEAD = `
  import type { Chunk } from '../src/contracts/data';
  import type { Plugin, Stages } from '../src/contracts/plugin';
  import type { Release } from '../src/contracts/release';
  declare const chunk: Chunk;
  declare const release: Release;`;
const USES = [
  (value) => `({ save: () => ({ kept: ${value} }) }) satisfies Stages;`,
  (value) => `({ postprocess: { transform: () => ({ w: ${value} }) } }) satisfies Stages;`,
];

/** The numbers, from 1, of the lines that do not compile. */
function refusedAmong(lines) {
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
  return program
    .getSemanticDiagnostics(source)
    .map(({ start }) => source.getLineAndCharacterOfPosition(start).line);
}

it('does not compile raw values into state or updates', () => {
  const lines = ['release.means.gradient.tensors.w', 'chunk.inputs[0]'].flatMap((value) =>
    USES.map((use) => use(value)),
  );
  expect(refusedAmong(lines)).toEqual([3, 4]);
});

it('catches a misspelt trait, takes a declared one, and still takes plain strings', () => {
  const lines = [
    "import type { Refusals, Trait } from '../src';",
    "declare module '../src' { interface Traits { mine: true } }",
    "['side-sum', 'mine'] satisfies Trait[];",
    "['side-sums'] satisfies Trait[];",
    "({ 'corelated-noise': '' }) satisfies Refusals;",
    "({ name: '', traits: [] as string[], refuses: { any: '' } }) satisfies Plugin;",
    "({ name: '', refuses: {} as Refusals }) satisfies Plugin;",
  ];
  expect(refusedAmong(lines)).toEqual([4, 5]);
});
