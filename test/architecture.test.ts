// docs/architecture.md is a map, so it must name what is there and nothing that is not.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, packages } from '../scripts/workspace.mjs';

const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
const named = [...page.matchAll(/`([\w-]+(?:\/[\w.-]+)*(?:\.ts|\/))`/g)].map(([, path]) => path);
const names = packages().map(({ folder }) => basename(folder));
const sourcesOf = (name) => join(ROOT, 'packages', name, 'src');

it('names only files and folders that exist', () => {
  const inPackages = named.map((path) => path.split('/')).filter(([name]) => names.includes(name));
  expect(inPackages.length).toBeGreaterThan(50);
  const missing = inPackages.filter(
    ([name, ...rest]) => !existsSync(join(sourcesOf(name), ...rest)),
  );
  expect(missing).toEqual([]);
});

it('names every package', () => {
  const all = packages().map(({ manifest }) => manifest.name);
  expect(all.filter((name) => !page.includes(`| \`${name}\``))).toEqual([]);
});

it.each(['core', 'gradients', 'kernels', 'tables', 'privgrad'])(
  'names every folder of %s',
  (name) => {
    const folders = readdirSync(sourcesOf(name), { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && entry.name !== 'tfjs')
      .map((entry) => `${name}/${entry.name}/`);
    expect(folders.filter((folder) => !named.some((path) => path.startsWith(folder)))).toEqual([]);
  },
);

it('lists every lasting patch', () => {
  const patches = names.flatMap((name) => {
    const folder = join(sourcesOf(name), 'patches');
    return existsSync(folder) ? readdirSync(folder).map((file) => `${name}/patches/${file}`) : [];
  });
  expect(patches.length).toBeGreaterThan(0);
  expect(patches.filter((path) => !named.includes(path))).toEqual([]);
});
