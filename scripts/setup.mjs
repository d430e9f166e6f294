// Installs and builds whatever is out of date, with nothing but Node and npm to start from.
// It writes to standard error only, so that the output of the command after it stays clean.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const read = (path) => (existsSync(join(root, path)) ? readFileSync(join(root, path), 'utf8') : '');
const env = {
  ...process.env,
  PATH: [join(root, 'node_modules', '.bin'), process.env.PATH].join(delimiter),
  TURBO_TELEMETRY_DISABLED: '1',
};

function run(command, { quiet = false } = {}) {
  const stdio = quiet ? 'pipe' : ['ignore', 2, 2];
  const result = spawnSync(command, { cwd: root, env, shell: true, stdio, encoding: 'utf8' });
  if (result.status === 0) return;
  if (quiet) console.error(result.stdout, result.stderr);
  console.error(`Set-up failed at: ${command}`);
  process.exit(result.status ?? 1);
}

if (read('node_modules/.pnpm/lock.yaml') !== read('pnpm-lock.yaml')) {
  const { packageManager } = JSON.parse(read('package.json'));
  run(`npx --yes ${packageManager} install --frozen-lockfile --config.confirmModulesPurge=false`);
}
run('node packages/kernels/scripts/build-native.mjs');
if (!existsSync(join(root, 'packages/privgrad/dist'))) console.error('Building the packages…');
run('turbo run build --no-update-notifier', { quiet: true });
