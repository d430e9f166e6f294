// What a bundler makes of the built packages.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import * as esbuild from 'esbuild';
import * as vite from 'vite';
import { describe, expect, it } from 'vitest';
import { ROOT, SOURCE, entriesOf, packages } from '../scripts/workspace.mjs';
import { CATALOGUE } from './support/catalogue';

/** Every other entry point must work in a browser. */
const NODE_ONLY = [/\/node$/, /^@?privgrad\/(disk|kernels|mpi|tables)$/];

/** Bundles entry points for a browser, and lists each import of a Node module on the way. */
async function nodeImports(entries, conditions = []) {
  const found = [];
  const plugin = {
    name: 'watch',
    enforce: 'pre',
    resolveId(id, importer, { isEntry }) {
      if (isEntry) return this.resolve(id, join(entries.get(id), 'package.json'));
      if (isBuiltin(id)) found.push(`${id} in ${importer}`);
      return isBuiltin(id) || id.startsWith('@tensorflow/') ? { id, external: true } : undefined;
    },
  };
  await vite.build({
    ...{ root: ROOT, configFile: false, logLevel: 'error', plugins: [plugin] },
    resolve: { conditions: [...conditions, 'browser', 'module'] },
    build: { write: false, minify: false, rollupOptions: { input: [...entries.keys()] } },
  });
  return found;
}

describe('in a bundle for a browser', () => {
  const entries = new Map(
    packages()
      .flatMap(({ folder, manifest }) => entriesOf(manifest).map((e) => [e.specifier, folder]))
      .filter(([specifier]) => !NODE_ONLY.some((each) => each.test(specifier))),
  );

  it.each([
    ['builds', []],
    ['sources', [SOURCE]],
  ])('no entry point of the %s imports a Node module', async (_name, conditions) => {
    expect([...entries.keys()]).toContain('privgrad');
    expect(await nodeImports(entries, conditions)).toEqual([]);
  });

  it('a Node entry would be caught', async () => {
    const found = await nodeImports(new Map([['@privgrad/core/node', ROOT]]));
    expect(found.join()).toContain('node:fs');
  });
});

describe('a subpath of privgrad', () => {
  const { manifest } = packages().find((each) => each.manifest.name === 'privgrad');
  const subpaths = Object.keys(manifest.exports).slice(1);

  it.each(subpaths)('%s loads its own package and nothing else', (subpath) => {
    for (const format of ['import', 'require']) {
      const file = join(ROOT, 'packages/privgrad', manifest.exports[subpath][format].default);
      const loaded = readFileSync(file, 'utf8').match(/(?<=from "|import "|require\(")[^"]+/g);
      expect([...new Set(loaded)]).toEqual([`@privgrad${subpath.slice(1)}`]);
    }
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
    const { outputFiles } = await esbuild.build({
      stdin: { contents, resolveDir: ROOT },
      ...{ bundle: true, write: false, format: 'esm', external: ['@tensorflow/*'] },
    });
    const code = outputFiles[0].text;
    return names.filter((name) => new RegExp(`function ${name}\\d*\\(`).test(code));
  };

  /** These are made of others. */
  const PARTS = { autoSampler: ['ballsInBins', 'cyclicPoisson', 'poisson', 'shuffle'] };

  it.each(names)('%s holds no other', async (name) => {
    const found = await held(`export { ${name} } from '${homes.get(name)}'`);
    expect(found.sort()).toEqual([name, ...(PARTS[name] ?? [])].sort());
  });
});
