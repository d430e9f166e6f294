// `node scripts/pack.mjs [FOLDER]` makes the tarballs that are published, in out/packages unless
// told otherwise. Run scripts/setup.mjs first. FOLDER/index.json lists them, dependencies first.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { writeTypes } from './types.mjs';
import { ROOT, entriesOf, packages, run } from './workspace.mjs';

const destination = resolve(process.argv[2] ?? join(ROOT, 'out/packages'));
const scratch = mkdtempSync(join(tmpdir(), 'privgrad-pack-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

const workspace = packages();
const byName = new Map(workspace.map((each) => [each.manifest.name, each]));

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

function publishedManifest(source) {
  const manifest = structuredClone(source);
  delete manifest.devDependencies;
  delete manifest.scripts;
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

function stage({ folder, manifest, readme }) {
  const copy = join(scratch, basename(manifest.name));
  for (const file of manifest.files) {
    cpSync(join(folder, file), join(copy, file), { recursive: true });
  }
  cpSync(join(ROOT, 'LICENSE'), join(copy, 'LICENSE'));
  if (readme) writeFileSync(join(copy, 'README.md'), readme);
  else if (existsSync(join(folder, 'README.md'))) {
    cpSync(join(folder, 'README.md'), join(copy, 'README.md'));
  }
  writeFileSync(join(copy, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
  return { folder, manifest, stage: copy };
}

const ordered = new Set();
function visit(each) {
  for (const name of Object.keys(each.manifest.dependencies ?? {})) {
    if (byName.has(name)) visit(byName.get(name));
  }
  ordered.add(each);
}
workspace.forEach(visit);

const kernels = byName.get('@privgrad/kernels');
const addons = addonPackages(kernels).map(stage);
// Only the addons that were built are named, so that no install asks for a name that is not ours.
if (addons.length > 0) {
  kernels.manifest.optionalDependencies = Object.fromEntries(
    addons.map(({ manifest }) => [manifest.name, manifest.version]),
  );
}
const libraries = [...ordered].map(({ folder, manifest }) =>
  stage({ folder, manifest: publishedManifest(manifest) }),
);
writeTypes(libraries);

mkdirSync(destination, { recursive: true });
const staged = [...addons, ...libraries];
run('npm', ['pack', '--pack-destination', destination, ...staged.map((each) => each.stage)], {
  cwd: scratch,
  stdio: 'pipe',
});
const index = staged.map(({ manifest: { name, version, os, cpu } }) => {
  const file = `${name.replace('@', '').replace('/', '-')}-${version}.tgz`;
  return { name, version, file, platform: os && `${os}-${cpu}` };
});
writeFileSync(join(destination, 'index.json'), `${JSON.stringify(index, null, 2)}\n`);
console.error(`Packed ${index.length} packages into ${destination}.`);
