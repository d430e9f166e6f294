// The root's `prepare` script. To install from a git URL, a package manager makes a temporary clone,
// installs the root's dependencies there, runs this, and packs the root. So this builds everything
// and turns that root into the package `privgrad`. In any other clone it does nothing.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { ROOT, SOURCE, packages, readJson, run, writeFile, writeJson } from '../workspace.mjs';

/** Where npm and pnpm put their temporary clones. Only there may the root's files be replaced. */
const TEMPORARY_CLONE = /[\\/](_cacache[\\/]tmp[\\/]git-clone|tmp[\\/]_tmp_\d+_)[^\\/]+[\\/]$/;

/**
 * Where the other packages go, since a package manager would look for them in a registry. Node finds
 * them there from `dist`, and package managers prune only the `node_modules` at a package's top.
 */
const INNER = 'dist/node_modules';
const ADDON = `privgrad.${process.platform}-${process.arch}.node`;

/** npm would link the global package to this clone, and then delete the clone. */
function refuseGlobal() {
  if (process.env.npm_config_global !== 'true' || !ROOT.includes('_cacache')) return;
  console.error(
    'npm cannot install privgrad globally from git. Install it in a project, without --global, ' +
      'and run its command there as `npx privgrad`.',
  );
  process.exit(1);
}

/** pnpm hands `--prod` on to its install in this clone, which then leaves out the build tools. */
function installTools() {
  if (existsSync('node_modules/tsup')) return;
  const flags = ['--frozen-lockfile', '--ignore-scripts', '--config.confirmModulesPurge=false'];
  run('pnpm', ['install', '--prod=false', ...flags]);
}

/** npm installs the root alone. The compiler must also find our packages by name. */
function linkPackages() {
  for (const { folder, manifest } of packages()) {
    const link = join(ROOT, 'node_modules', manifest.name);
    mkdirSync(dirname(link), { recursive: true });
    if (!existsSync(link)) symlinkSync(folder, link, 'junction');
  }
}

function buildJavaScript() {
  const manifest = createRequire(import.meta.url).resolve('tsup/package.json');
  const tsup = join(dirname(manifest), readJson(manifest).bin.tsup);
  for (const { folder } of packages())
    run(process.execPath, [tsup], { cwd: folder, stdio: 'pipe' });
}

/** The manifest that a registry would serve, with the root's list of other people's packages. */
function installedManifest(published, root) {
  const { dependencies, optionalDependencies, peerDependencies, peerDependenciesMeta, bin } = root;
  const withoutSources = (key, value) => (key === SOURCE || key === 'imports' ? undefined : value);
  return {
    ...JSON.parse(JSON.stringify(published, withoutSources)),
    ...{ dependencies, optionalDependencies, peerDependencies, peerDependenciesMeta, bin },
    files: ['dist', 'CHANGELOG.md', bin.privgrad, 'scripts/git-install/add-names.mjs'],
  };
}

function replaceRoot(staged) {
  const main = staged.find(({ manifest }) => manifest.name === 'privgrad');
  for (const file of ['dist', 'README.md', 'CHANGELOG.md'])
    renameSync(join(main.stage, file), file);
  mkdirSync(join(INNER, '@privgrad'), { recursive: true });
  for (const { manifest, stage } of staged.filter((each) => each !== main)) {
    renameSync(stage, join(INNER, manifest.name));
  }
  const addon = join('packages/kernels', ADDON);
  if (existsSync(addon)) {
    const kernels = join(INNER, '@privgrad/kernels');
    cpSync(addon, join(kernels, ADDON));
    // pnpm packs a nested package by its own list of files.
    const manifest = readJson(join(kernels, 'package.json'));
    writeJson(join(kernels, 'package.json'), { ...manifest, files: [...manifest.files, ADDON] });
  }
  // npm has already read the root's manifest, and links the command to the path that it saw there.
  const root = readJson('package.json');
  writeFile(root.bin.privgrad, "#!/usr/bin/env node\nimport '../../dist/cli.js';\n");
  writeJson('package.json', installedManifest(main.manifest, root));
}

if (TEMPORARY_CLONE.test(ROOT)) {
  refuseGlobal();
  process.chdir(ROOT);
  // Without Rust, or if this build fails, privgrad trains on wasm and says so.
  const native = spawn(process.execPath, ['packages/kernels/scripts/build-native.mjs'], {
    stdio: ['ignore', 2, 2],
  });
  const nativeDone = once(native, 'exit');
  installTools();
  linkPackages();
  buildJavaScript();
  // This needs TypeScript, which a clone may not have yet.
  const { stagePackages } = await import('../stage.mjs');
  const staged = stagePackages(join(ROOT, 'out/staged'), { withAddons: false });
  await nativeDone;
  replaceRoot(staged);
}
