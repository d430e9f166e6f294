// Copies the built packages into the form in which users get them, from a registry or from git.
import { cpSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { writeTypes } from './types.mjs';
import { ROOT, entriesOf, packages, writeFile, writeJson } from './workspace.mjs';

/** One package for each addon beside @privgrad/kernels. A package manager installs the one that fits. */
function addonPackages({ folder, manifest: { name, version, license, engines } }) {
  return readdirSync(folder).flatMap((file) => {
    const [, os, cpu] = /^privgrad\.(\w+)-(\w+)\.node$/.exec(file) ?? [];
    if (!os) return [];
    const manifest = {
      name: `${name}-${os}-${cpu}`,
      description: `The native addon of ${name} for ${os} on ${cpu}`,
      ...{ version, license, engines, type: 'commonjs', main: file, files: [file] },
      ...{ os: [os], cpu: [cpu], libc: os === 'linux' ? ['glibc'] : undefined },
    };
    const readme = `# ${manifest.name}\n\n${manifest.description}. That package installs it.\n`;
    return [{ folder, manifest, readme }];
  });
}

function publishedManifest(source, byName) {
  const manifest = structuredClone(source);
  delete manifest.devDependencies;
  delete manifest.scripts;
  manifest.files.push('CHANGELOG.md');
  for (const field of ['dependencies', 'peerDependencies', 'optionalDependencies']) {
    for (const [name, range] of Object.entries(manifest[field] ?? {})) {
      if (range.startsWith('workspace:')) {
        manifest[field][name] = `^${byName.get(name).manifest.version}`;
      }
    }
  }
  // Where `require` can load an ES module, both kinds of importer get that one copy, and so share
  // the registry of rules and the classes of errors. Bundlers do the same with `module`.
  for (const { conditions } of entriesOf(manifest)) {
    const { default: shared } = conditions.import;
    const { types, default: fallback } = conditions.require;
    conditions.require = { types, 'module-sync': shared, module: shared, default: fallback };
  }
  // TypeScript's old resolution, still its default for CommonJS, does not read `exports`.
  const subpaths = Object.entries(manifest.exports).filter(([path]) => path !== '.');
  const types = subpaths.map(([path, conditions]) => [path.slice(2), [conditions.require.types]]);
  if (types.length > 0) manifest.typesVersions = { '*': Object.fromEntries(types) };
  return manifest;
}

function copyPackage({ folder, manifest, readme }, scratch) {
  const stage = join(scratch, basename(manifest.name));
  for (const file of manifest.files) {
    cpSync(join(folder, file), join(stage, file), { recursive: true });
  }
  cpSync(join(ROOT, 'LICENSE'), join(stage, 'LICENSE'));
  if (readme) writeFile(join(stage, 'README.md'), readme);
  else cpSync(join(folder, 'README.md'), join(stage, 'README.md'));
  writeJson(join(stage, 'package.json'), manifest);
  return { folder, manifest, stage };
}

/** The packages, each after its dependencies and its peers. */
function inOrder(byName) {
  const ordered = new Set();
  function visit(each) {
    const { dependencies, peerDependencies } = each.manifest;
    for (const name of Object.keys({ ...dependencies, ...peerDependencies })) {
      if (byName.has(name)) visit(byName.get(name));
    }
    ordered.add(each);
  }
  byName.forEach(visit);
  return [...ordered];
}

/**
 * Copies every package to a folder of its own in `scratch`, and gives `{ manifest, stage }` for each,
 * dependencies first. With `withAddons`, each addon that has been built becomes a package too.
 */
export function stagePackages(scratch, { withAddons }) {
  const byName = new Map(packages().map((each) => [each.manifest.name, each]));
  const kernels = byName.get('@privgrad/kernels');
  const addons = withAddons ? addonPackages(kernels).map((each) => copyPackage(each, scratch)) : [];
  // Only the addons that were built are named, so that no install asks for a name that is not ours.
  if (addons.length > 0) {
    kernels.manifest.optionalDependencies = Object.fromEntries(
      addons.map(({ manifest }) => [manifest.name, manifest.version]),
    );
  }
  const libraries = inOrder(byName).map(({ folder, manifest }) =>
    copyPackage({ folder, manifest: publishedManifest(manifest, byName) }, scratch),
  );
  writeTypes(libraries);
  return [...addons, ...libraries];
}
