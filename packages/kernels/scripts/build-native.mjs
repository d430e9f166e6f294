// Builds the addon with cargo and puts it where the backend looks for it.
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const crate = join(root, 'native');
const addon = join(root, `privgrad.${process.platform}-${process.arch}.node`);

if (spawnSync('cargo', ['--version'], { cwd: crate }).status !== 0) {
  console.log(
    'No Rust toolchain was found, so the native backend is not built: install one from https://rustup.rs for full speed.',
  );
  process.exit(0);
}

const build = spawnSync(
  'cargo',
  ['build', '--release', '--locked', '--quiet', '--message-format=json-render-diagnostics'],
  { cwd: crate, encoding: 'utf8', maxBuffer: 2 ** 28, stdio: ['ignore', 'pipe', 'inherit'] },
);
if (build.status !== 0) {
  console.error('The native backend did not build. It needs Rust 1.89 or later and a C linker.');
  process.exit(1);
}

const library = build.stdout
  .split('\n')
  .filter((line) => line.startsWith('{'))
  .map((line) => JSON.parse(line))
  .findLast((message) => message.target?.crate_types.includes('cdylib'))
  .filenames.find((name) => /\.(so|dylib|dll)$/.test(name));

if (!existsSync(addon) || !readFileSync(addon).equals(readFileSync(library))) {
  // A rename leaves the old file intact for processes that have it loaded.
  const staged = `${addon}.${process.pid}.node`;
  copyFileSync(library, staged);
  renameSync(staged, addon);
}
