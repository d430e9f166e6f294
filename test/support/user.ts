// A user's machine, for the tests that install privgrad: folders, an environment and programs.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync } from 'node:fs';
import { realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'vitest';
import { ROOT, spawn } from '../../scripts/workspace.mjs';
import { PATH, exec, lacks, onPath } from './tools';

export const TFJS = '@tensorflow/tfjs';
export const PLATFORM = `${process.platform}-${process.arch}`;
export const PNPM = join(ROOT, 'node_modules/.bin/pnpm');

/** Whether `tests`, which install packages, must be skipped. */
export function cannotInstall(tests) {
  const reachesRegistry = () =>
    spawn('npm', ['view', `${TFJS}@4.22.0`, 'name', '--fetch-retries=0']).status === 0;
  return (
    lacks('POSIX system', process.platform !== 'win32', tests) ||
    lacks('git checkout', onPath('git') && existsSync(join(ROOT, '.git')), tests) ||
    lacks('package registry', reachesRegistry(), tests)
  );
}

export const makeScratch = () => realpathSync(mkdtempSync(join(tmpdir(), 'privgrad-install-')));

/** A new user's environment: every program on the path but Rust's and pnpm, and none of our settings. */
export function bareEnvironment(scratch) {
  const bin = join(scratch, 'bin');
  mkdirSync(bin);
  const linked = new Set(['cargo', 'rustc', 'pnpm', 'corepack']);
  for (const folder of PATH.filter((each) => existsSync(each) && !each.includes('node_modules'))) {
    for (const name of readdirSync(folder).filter((each) => !linked.has(each))) {
      symlinkSync(join(folder, name), join(bin, name));
      linked.add(name);
    }
  }
  const ours =
    /^(NODE_PATH|NODE_ENV|PRIVGRAD_BACKEND|VITEST|GIT_|npm_(package|lifecycle|config_(local|global)_prefix))/;
  const kept = Object.entries(process.env).filter(([name]) => !ours.test(name));
  mkdirSync(join(scratch, 'global/lib'), { recursive: true });
  return {
    ...Object.fromEntries(kept),
    PATH: bin,
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
    // npx would find a pnpm among the global packages. The machine's npm settings stay in force.
    npm_config_prefix: join(scratch, 'global'),
    npm_config_globalconfig: spawn('npm', ['config', 'get', 'globalconfig']).stdout.trim(),
  };
}

/** Makes a repository of the work tree as it stands, committed or not, and gives its URL. */
export async function snapshot(origin, env) {
  const git = (...args) =>
    exec('git', [`--git-dir=${origin}`, `--work-tree=${ROOT}`, ...args], { cwd: ROOT, env });
  await exec('git', ['init', '--bare', '--initial-branch=main', origin], { env });
  await git('add', '.');
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  await git(...author, 'commit', '--no-gpg-sign', '-m', 'Snapshot');
  return pathToFileURL(origin).href;
}

/** Puts the user's scripts in a folder. */
export function addScripts(folder) {
  cpSync(join(ROOT, 'test/support/consumer'), folder, { recursive: true });
  return folder;
}

/** The path of a program from npm, which is installed once in the repository's cache. */
export async function cachedProgram(name, major, file, env) {
  const folder = join(ROOT, '.cache', `${name.split('-')[0]}-${major}`);
  const program = join(folder, 'node_modules', name, file);
  const args = ['install', '--prefix', folder, '--ignore-scripts', `${name}@${major}`];
  if (!existsSync(program)) await exec('npm', args, { env });
  return program;
}

/** Checks what a script printed through consumer/task.cjs. */
export function expectTrained(stdout, facts) {
  const result = JSON.parse(stdout);
  expect(result).toMatchObject(facts);
  expect(result.epsilon).toBeGreaterThan(2.9);
  expect(result.epsilon).toBeLessThanOrEqual(3);
  expect(result.accuracy).toBeGreaterThan(0.85);
}

/** Compiles a strict project that imports each of `specifiers`, as ESM and as CommonJS. */
export async function expectTypes(folder, specifiers, env) {
  const source = [
    ...specifiers.map((specifier, i) => `export * as entry${i} from '${specifier}';`),
    `import { fitPrivate } from 'privgrad';`,
    `import { flatClip } from 'privgrad/clipping';`,
    `// @ts-expect-error: delta is missing`,
    `fitPrivate(undefined!, undefined!, undefined, { epsilon: 1, plugins: [flatClip()] });`,
    `// @ts-expect-error: a plugin is no number, and would be one if core's types were lost`,
    `export const plugin: number = flatClip();`,
  ].join('\n');
  for (const file of ['types.mts', 'types.cts']) writeFileSync(join(folder, file), source);
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'node16'];
  await exec(process.execPath, [tsc, ...flags, 'types.mts', 'types.cts'], { cwd: folder, env });
}
