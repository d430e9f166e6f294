// The layers of docs/architecture.md, checked on every package's manifest and imports.
import { readFileSync, readdirSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import ts from 'typescript';
import { describe, expect, it } from 'vitest';
import { ROOT, SOURCE, entriesOf, packages, readJson } from '../scripts/workspace.mjs';

const FOUNDATION = ['accounting', 'core', 'gradients'].map((name) => `@privgrad/${name}`);
const OURS = packages().map(({ manifest }) => manifest.name);
const ENTRIES = packages().flatMap(({ manifest }) => entriesOf(manifest).map((e) => e.specifier));

/** Libraries that a package's build copies in, so that users need not install them. */
const BUILT_IN = { '@privgrad/forecasting': '@stdlib/stats-base-dists-t-quantile' };

function mayUse(name) {
  if (name === 'privgrad') return OURS;
  // Tables are built from plugins, as a user's program would be.
  if (name === '@privgrad/tables') return OURS.filter((each) => !/^privgrad$|kernels/.test(each));
  if (name === '@privgrad/kernels') return [];
  return FOUNDATION.includes(name) ? FOUNDATION.slice(0, FOUNDATION.indexOf(name)) : FOUNDATION;
}

/** Where the names of modules begin in `import type` and `export type`, which leave no code. */
function typeImports(text) {
  const { statements } = ts.createSourceFile('file.ts', text, ts.ScriptTarget.Latest);
  return statements
    .filter((each) => each.moduleSpecifier && (each.importClause ?? each).isTypeOnly)
    .map((each) => each.moduleSpecifier.end - each.moduleSpecifier.text.length - 2);
}

/** What a file imports that it may not. */
function faultsOf({ folder, manifest }, file, text) {
  const { dependencies, peerDependencies, optionalDependencies, imports = {} } = manifest;
  const declared = { ...dependencies, ...peerDependencies, ...optionalDependencies };
  const { importedFiles } = ts.preProcessFile(text, true, true);
  return importedFiles.flatMap(({ fileName: specifier, pos }) => {
    const fault = (reason) => [`${specifier} ${reason}, in ${file.slice(folder.length + 1)}`];
    if (specifier.startsWith('.')) {
      return resolve(dirname(file), specifier).startsWith(folder + sep) ? [] : fault('is outside');
    }
    if (isBuiltin(specifier) || specifier in imports) return [];
    const [name] = /^(@[^/]+\/)?[^/]+/.exec(specifier);
    if (OURS.includes(name) && !ENTRIES.includes(specifier)) return fault('is not public');
    // A backend is written against core's table of operations, and runs without core.
    if (manifest.name === '@privgrad/kernels' && name === '@privgrad/core') {
      return typeImports(text).includes(pos) ? [] : fault('may give only types');
    }
    if (BUILT_IN[manifest.name] === name) return [];
    return name in declared ? [] : fault('is not a dependency');
  });
}

const outsider = join(ROOT, 'examples/plugin');
const SUBJECTS = [
  ...packages(),
  { folder: outsider, manifest: readJson(join(outsider, 'package.json')) },
];

describe.each(SUBJECTS.map((each) => [each.manifest.name, each]))('%s', (name, subject) => {
  const { dependencies = {}, peerDependencies, optionalDependencies } = subject.manifest;

  it('depends only on the layers below it', () => {
    const all = Object.keys({ ...dependencies, ...peerDependencies, ...optionalDependencies });
    expect(all.filter((each) => OURS.includes(each) && !mayUse(name).includes(each))).toEqual([]);
    // A second copy of TensorFlow.js would have tensor classes of its own.
    expect(
      Object.keys(dependencies).filter((each) => /\/tfjs(-core|-layers)?$/.test(each)),
    ).toEqual([]);
    if (name === '@privgrad/accounting') expect(all.join()).not.toContain('tensorflow');
  });

  it('brings no copy of the foundation, unless it is privgrad', () => {
    const own = Object.keys({ ...dependencies, ...optionalDependencies });
    expect(own.filter((each) => FOUNDATION.includes(each))).toEqual(
      name === 'privgrad' ? FOUNDATION : [],
    );
  });

  it('imports only its own files and the public entries of its dependencies', () => {
    const files = readdirSync(join(subject.folder, 'src'), { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => join(subject.folder, 'src', file));
    expect(files.length).toBeGreaterThan(0);
    expect(files.flatMap((file) => faultsOf(subject, file, readFileSync(file, 'utf8')))).toEqual(
      [],
    );
  });
});

it.each([
  ["import { poisson } from '@privgrad/samplers'", 'is not a dependency'],
  ["export * from '@privgrad/core/src/loop'", 'is not public'],
  ["await import('../../core/src/loop')", 'is outside'],
])('catches %s', (text, reason) => {
  const clipping = packages().find(({ manifest }) => manifest.name === '@privgrad/clipping');
  expect(faultsOf(clipping, join(clipping.folder, 'src/x.ts'), text).join()).toContain(reason);
});

it.each([
  ["import type { A } from '@privgrad/core/ops'", 0],
  ["import { type A } from '@privgrad/core/ops'", 1],
  ["import type { A } from '@privgrad/core/ops'; import { b } from '@privgrad/core/ops'", 1],
  ["await import('@privgrad/core')", 1],
])('holds kernels to the types of core in %s', (text, faults) => {
  const kernels = packages().find(({ manifest }) => manifest.name === '@privgrad/kernels');
  expect(faultsOf(kernels, join(kernels.folder, 'src/x.ts'), text)).toHaveLength(faults);
});

describe('privgrad', () => {
  const { folder, manifest } = packages().find((each) => each.manifest.name === 'privgrad');

  it('depends on every other package', () => {
    const others = OURS.filter((name) => name !== 'privgrad');
    expect(Object.keys(manifest.dependencies)).toEqual(expect.arrayContaining(others));
  });

  it('has a subpath for each of their entries, which only re-exports it', () => {
    const subpaths = entriesOf(manifest)
      .filter(({ specifier }) => specifier !== 'privgrad')
      .map(({ specifier, conditions }) => [
        specifier,
        readFileSync(join(folder, conditions[SOURCE]), 'utf8'),
      ]);
    const wanted = ENTRIES.filter(
      (each) => each.startsWith('@') && each !== '@privgrad/accounting/copies',
    ).map((each) => [each.slice(1), `export * from '${each}';\n`]);
    expect(Object.fromEntries(subpaths)).toEqual(Object.fromEntries(wanted));
  });

  // npm reads this manifest before anything is built, and installs what it says.
  describe("in the root's manifest, which an install from git reads", () => {
    const root = readJson(join(ROOT, 'package.json'));
    const fromOthers = (field) =>
      packages()
        .flatMap((each) => Object.entries(each.manifest[field] ?? {}))
        .filter(([name]) => !OURS.includes(name));
    const asLines = (entries) => [...new Set(entries.map((each) => each.join('@')))].sort();

    it('has its name and version', () => {
      expect([root.name, root.version]).toEqual([manifest.name, manifest.version]);
    });

    it("has what the packages need of other people's, in the same ranges", () => {
      for (const field of ['dependencies', 'optionalDependencies', 'peerDependencies']) {
        expect(asLines(Object.entries(root[field])), field).toEqual(asLines(fromOthers(field)));
      }
      expect(root.peerDependenciesMeta).toEqual(
        Object.fromEntries(fromOthers('peerDependenciesMeta')),
      );
    });

    it('has what the packages are built with', () => {
      const tools = fromOthers('devDependencies').filter(([name]) => !/^@tensorflow/.test(name));
      const installed = { ...root.dependencies, ...root.devDependencies };
      expect(installed).toMatchObject(Object.fromEntries(tools));
    });

    it('names none of our packages, which npm would look for in a registry', () => {
      expect(Object.keys(root.devDependencies).filter((name) => OURS.includes(name))).toEqual([]);
    });

    it("has no exports, which would catch the root's own imports of privgrad", () => {
      expect(root.exports).toBeUndefined();
    });
  });
});
