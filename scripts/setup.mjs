// Installs and builds whatever is out of date, with nothing but Node and npm to start from.
// It writes to standard error only, so that the output of the command after it stays clean.
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ROOT, readJson, run, spawn } from './workspace.mjs';

const read = (path) => (existsSync(join(ROOT, path)) ? readFileSync(join(ROOT, path), 'utf8') : '');

// turbo needs pnpm on the path, and the workspace installs its own.
process.env.PATH = [join(ROOT, 'node_modules', '.bin'), process.env.PATH].join(delimiter);
process.env.TURBO_TELEMETRY_DISABLED = '1';
process.chdir(ROOT);

if (read('node_modules/.pnpm/lock.yaml') !== read('pnpm-lock.yaml')) {
  const { packageManager } = readJson('package.json');
  const install = ['install', '--frozen-lockfile', '--config.confirmModulesPurge=false'];
  run('npx', ['--yes', packageManager, ...install]);
}

const buildNative = ['packages/kernels/scripts/build-native.mjs'];
if (spawn(process.execPath, buildNative, { stdio: ['ignore', 2, 2] }).status !== 0) {
  // An old Rust should cost a user speed and no more, but CI must not skip the native tests unseen.
  if (process.env.CI) process.exit(1);
  console.error('Going on without a new build of it.');
}

if (!existsSync('packages/privgrad/dist')) console.error('Building the packages…');
run('turbo', ['run', 'build', '--no-update-notifier'], { stdio: 'pipe' });
