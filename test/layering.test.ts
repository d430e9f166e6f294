// The layers of docs/architecture.md, checked on every package's manifest and imports.
import { readFileSync, readdirSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import ts from 'typescript';
import { describe, expect, it } from 'vitest';
import { ROOT, entriesOf, packages, readJson } from '../scripts/workspace.mjs';

const FOUNDATION = ['accounting', 'core', 'gradients'].map((name) => `@privgrad/${name}`);
const OURS = packages().map(({ manifest }) => manifest.name);
const ENTRIES = packages().flatMap(({ manifest }) => entriesOf(manifest).map((e) => e.specifier));

function mayUse(name) {
  if (name === 'privgrad') return OURS;
  // Tables are built from plugins, as a user's program would be.
  if (name === '@privgrad/tables') return OURS.filter((each) => !/^privgrad$|kernels/.test(each));
  if (name === '@privgrad/kernels') return [];
  return FOUNDATION.includes(name) ? FOUNDATION.slice(0, FOUNDATION.indexOf(name)) : FOUNDATION;
}

/** What a file imports that it may not. */
function faultsOf({ folder, manifest }, file, text) {
  const { dependencies, peerDependencies, optionalDependencies, imports = {} } = manifest;
  const declared = { ...dependencies, ...peerDependencies, ...optionalDependencies };
  return ts.preProcessFile(text, true, true).importedFiles.flatMap(({ fileName: specifier }) => {
    const fault = (reason) => [`${specifier} ${reason}, in ${file.slice(folder.length + 1)}`];
    if (specifier.startsWith('.')) {
      return resolve(dirname(file), specifier).startsWith(folder + sep) ? [] : fault('is outside');
    }
    if (isBuiltin(specifier) || specifier in imports) return [];
    const [name] = /^(@[^/]+\/)?[^/]+/.exec(specifier);
    if (OURS.includes(name) && !ENTRIES.includes(specifier)) return fault('is not public');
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
