// What a bundler makes of the built packages.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { build } from 'esbuild';
import { describe, expect, it } from 'vitest';
import { ROOT, SOURCE, entriesOf, packages } from '../scripts/workspace.mjs';
import { CATALOGUE } from './support/catalogue';

/** Every other entry point must work in a browser. */
const NODE_ONLY = [/\/node$/, /^@privgrad\/kernels$/, /^@privgrad\/mpi$/];

const ENTRIES = packages().flatMap(({ folder, manifest }) =>
  [...new Set(entriesOf(manifest).map(({ specifier }) => specifier))].map((specifier) => ({
    folder,
    specifier,
  })),
);

/** Bundles for a browser, leaving out TensorFlow.js. It gives the code and what that still imports. */
async function bundle(contents, resolveDir, options = {}) {
  const external = ({ path }) =>
    isBuiltin(path) || /^@tensorflow\//.test(path) ? { path, external: true } : undefined;
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir },
    ...{ bundle: true, write: false, metafile: true, format: 'esm', platform: 'browser' },
    plugins: [
      { name: 'external', setup: (hooks) => hooks.onResolve({ filter: /^[^.]/ }, external) },
    ],
    ...options,
  });
  const imports = Object.values(metafile.inputs).flatMap((input) => input.imports);
  return { code: outputFiles[0].text, builtins: imports.map(({ path }) => path).filter(isBuiltin) };
}

describe('in a bundle for a browser', () => {
  const forBrowsers = ENTRIES.filter(
    ({ specifier }) => !NODE_ONLY.some((each) => each.test(specifier)),
  );

  it.each(forBrowsers)('$specifier imports no Node module', async ({ folder, specifier }) => {
    for (const conditions of [[], [SOURCE]]) {
      const { builtins } = await bundle(`export * from '${specifier}'`, folder, { conditions });
      expect(builtins).toEqual([]);
    }
  });

  it('a Node entry would be caught', async () => {
    expect((await bundle("export * from '@privgrad/core/node'", ROOT)).builtins).toContain(
      'node:fs',
    );
  });
});

describe('a bundle with one plugin', () => {
  const homes = new Map();
  for (const { folder, manifest } of packages().filter(
    (each) => each.manifest.name !== 'privgrad',
  )) {
    const source = readFileSync(join(folder, manifest.exports['.'][SOURCE]), 'utf8');
    for (const { name } of CATALOGUE) {
      if (new RegExp(`[{,]\\s*${name}\\s*[,}]`).test(source)) homes.set(name, manifest.name);
    }
  }
  const names = CATALOGUE.map(({ name }) => name);
  const held = async (contents) => {
    const { code } = await bundle(contents, ROOT);
    return names.filter((name) => new RegExp(`function ${name}\\d*\\(`).test(code));
  };

  /** These are made of others. */
  const PARTS = { autoSampler: ['ballsInBins', 'cyclicPoisson', 'poisson', 'shuffle'] };

  it.each(names)('%s holds no other', async (name) => {
    const found = await held(`export { ${name} } from '${homes.get(name)}'`);
    expect(found.sort()).toEqual([name, ...(PARTS[name] ?? [])].sort());
  });
});
