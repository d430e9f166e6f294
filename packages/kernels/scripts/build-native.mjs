// Builds the addon with cargo and puts it where the backend looks for it.
//
// With --portable it builds for a release. On Linux that links against an old glibc, which needs
// cargo-zigbuild and Zig: `pip install cargo-zigbuild ziglang`.
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { OLDEST_GLIBC, glibcProblem } from './glibc.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));
const crate = join(root, 'native');
const platform = `${process.platform}-${process.arch}`;
const addon = join(root, `privgrad.${platform}.node`);

function fail(message) {
  console.error(message);
  process.exit(1);
}

const options = process.argv.slice(2);
const unknown = options.find((option) => option !== '--portable');
if (unknown !== undefined) fail(`Unknown option ${unknown}. The only option is --portable.`);
const portable = options.length > 0;
const forOldGlibc = portable && process.platform === 'linux';

const cargo = spawnSync('cargo', ['--version', '--verbose'], { cwd: crate, encoding: 'utf8' });
if (cargo.status !== 0) {
  const message =
    'No Rust toolchain was found, so the native backend is not built: install one from https://rustup.rs for full speed.';
  if (portable) fail(message);
  console.log(message);
  process.exit(0);
}
const host = /^host: (\S+)/m.exec(cargo.stdout)?.[1];

/** The cargo subcommand that builds, with its target. */
function buildCommand() {
  if (!forOldGlibc) return ['build'];
  if (!host?.endsWith('-gnu')) fail(`--portable needs a Rust for glibc, and this one is ${host}.`);
  if (spawnSync('cargo', ['zigbuild', '--help'], { cwd: crate }).status !== 0) {
    fail('--portable needs cargo-zigbuild and Zig. Run: pip install cargo-zigbuild ziglang');
  }
  return ['zigbuild', '--target', `${host}.${OLDEST_GLIBC}`];
}

/** Builds the shared library, and gives its path. */
function buildLibrary() {
  const flags = ['--release', '--locked', '--quiet', '--message-format=json-render-diagnostics'];
  const build = spawnSync('cargo', [...buildCommand(), ...flags], {
    cwd: crate,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  if (build.status !== 0) {
    fail('The native backend did not build. It needs Rust 1.89 or later and a C linker.');
  }
  const library = build.stdout
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line))
    .findLast((message) => message.target?.crate_types.includes('cdylib'))
    ?.filenames.find((name) => /\.(so|dylib|dll)$/.test(name));
  return (
    library ??
    fail(
      'Cargo made no shared library. With musl, add "-C target-feature=-crt-static" to RUSTFLAGS.',
    )
  );
}

/** Why this Node cannot load `file`, if it cannot. That happens when Rust is for another processor. */
function loadProblem(file) {
  const script =
    'try { require(process.argv[1]) } catch (e) { console.log(e.message); process.exit(1) }';
  const { status, stdout } = spawnSync(process.execPath, ['-e', script, file], {
    encoding: 'utf8',
  });
  if (status === 0) return undefined;
  return `Rust for ${host} built an addon that Node for ${platform} cannot load (${stdout.trim().split('\n')[0]}). Install the Rust toolchain that matches Node, and run this again.`;
}

const library = buildLibrary();
const tooNew = forOldGlibc && glibcProblem(library);
if (tooNew) fail(tooNew);

if (!existsSync(addon) || !readFileSync(addon).equals(readFileSync(library))) {
  // A rename leaves the old file intact for processes that have it loaded.
  const staged = `${addon}.${process.pid}.node`;
  copyFileSync(library, staged);
  const problem = loadProblem(staged);
  if (problem) {
    rmSync(staged);
    fail(problem);
  }
  renameSync(staged, addon);
}
