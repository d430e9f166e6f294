// Installs and builds whatever is out of date, with nothing but Node and npm to start from.
// It writes to standard error only, so that the output of the command after it stays clean.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ROOT, readJson, run, spawn, writeJson } from './workspace.mjs';

const read = (path) => (existsSync(join(ROOT, path)) ? readFileSync(join(ROOT, path), 'utf8') : '');

// turbo needs pnpm on the path, and the workspace installs its own.
process.env.PATH = [join(ROOT, 'node_modules', '.bin'), process.env.PATH].join(delimiter);
process.env.TURBO_TELEMETRY_DISABLED = '1';
process.chdir(ROOT);

// A plain `npm install` gives the root's tools alone, and takes apart what pnpm had linked.
if (existsSync('node_modules/.package-lock.json')) {
  rmSync('node_modules', { recursive: true, force: true });
}
if (read('node_modules/.pnpm/lock.yaml') !== read('pnpm-lock.yaml')) {
  const { packageManager } = readJson('package.json');
  const install = ['install', '--frozen-lockfile', '--config.confirmModulesPurge=false'];
  run('npx', ['--yes', packageManager, ...install]);
}
// Without a lock file of its own, a later `npm install` starts from pnpm's links and crashes on them.
if (!existsSync('package-lock.json')) {
  writeJson('package-lock.json', { lockfileVersion: 3, packages: { '': {} } });
}

const buildNative = ['packages/kernels/scripts/build-native.mjs'];
if (spawn(process.execPath, buildNative, { stdio: ['ignore', 2, 2] }).status !== 0) {
  // An old Rust should cost a user speed and no more, but CI must not skip the native tests unseen.
  if (process.env.CI) process.exit(1);
  console.error('Going on without a new build of it.');
}

if (!existsSync('packages/privgrad/dist')) console.error('Building the packages…');
run('turbo', ['run', 'build', '--no-update-notifier'], { stdio: 'pipe' });
