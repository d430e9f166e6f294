// Installs privgrad from this clone into the project in the current folder. It leaves tarballs in
// vendor/privgrad there, so that the project no longer needs the clone.
import { cpSync, existsSync, rmSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import { ROOT, readJson, run, writeJson } from './workspace.mjs';

const VENDOR = 'vendor/privgrad';
const args = process.argv.slice(2);
const folder = args.find((arg) => arg.startsWith('--from='))?.slice('--from='.length);
const fromRoot = relative(ROOT, process.cwd());
const inClone = !fromRoot.startsWith('..') && !isAbsolute(fromRoot);
if (inClone || args.some((arg) => !/^--(pnpm$|from=.)/.test(arg))) {
  console.error(
    "Run this in your own project's folder, outside the clone:\n" +
      '  node CLONE/scripts/install.mjs [--pnpm] [--from=FOLDER_OF_TARBALLS]',
  );
  process.exit(2);
}
const pnpm = args.includes('--pnpm') || existsSync('pnpm-lock.yaml');

const packed = folder ?? join(ROOT, 'out/packages');
if (!folder) {
  run(process.execPath, [join(ROOT, 'scripts/setup.mjs')]);
  run(process.execPath, [join(ROOT, 'scripts/pack.mjs'), packed]);
}
rmSync(VENDOR, { recursive: true, force: true });
const tarballs = readJson(join(packed, 'index.json'));
for (const { file } of tarballs) cpSync(join(packed, file), join(VENDOR, file));

const specs = (list) =>
  Object.fromEntries(list.map(({ name, file }) => [name, `file:${VENDOR}/${file}`]));
const project = existsSync('package.json') ? readJson('package.json') : { private: true };
const { peerDependencies } = readJson(join(ROOT, 'package.json'));
const TFJS = '@tensorflow/tfjs';
project.dependencies = {
  ...(project.devDependencies?.[TFJS] ? {} : { [TFJS]: peerDependencies[TFJS] }),
  ...project.dependencies,
  ...specs(tarballs.filter(({ platform }) => !platform)),
};
const addons = tarballs.filter(({ platform }) => platform);
if (addons.length > 0) {
  project.optionalDependencies = { ...project.optionalDependencies, ...specs(addons) };
}
// npm lets these tarballs satisfy each other; pnpm would ask the registry.
if (pnpm) {
  project.pnpm = { ...project.pnpm, overrides: { ...project.pnpm?.overrides, ...specs(tarballs) } };
}
writeJson('package.json', project);

// A lock file holds the hashes of the earlier tarballs, and naming each one has it read again.
const files = tarballs.filter(({ platform }) => !platform).map(({ file }) => `./${VENDOR}/${file}`);
if (pnpm) run('pnpm', ['install', '--no-frozen-lockfile']);
else run('npm', ['install', ...files]);
console.error(`privgrad is installed. Keep ${VENDOR} with your project.`);
