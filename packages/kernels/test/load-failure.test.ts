import { execFileSync, execSync, spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { loadAddon } from '../src/backend/addon';
import { explainLoadFailure } from '../src/backend/load-failure';
import { packageRoot } from '../src/backend/package-root';
import { changedAddon, hasGlibc, scratchFolder } from './addon-file';
import { describeNative } from './native';

vi.mock('../src/backend/package-root', { spy: true });

const script = (name) => fileURLToPath(new URL(`../scripts/${name}`, import.meta.url));

function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown.');
}

function expectExplanation(error, cause) {
  const line = explainLoadFailure(error);
  expect(line).toMatch(cause);
  expect(line).toMatch(/^the native addon [^\r\n]* run: node [^\r\n]*$/);
  expect(line).toContain(script('build-native.mjs'));
}

function useRoot(folder) {
  vi.mocked(packageRoot).mockReturnValue(folder);
  onTestFinished(() => vi.mocked(packageRoot).mockReset());
}

describeNative("a failure of this system's loader", () => {
  const newerGlibc = (bytes) =>
    bytes.write('9.99', bytes.toString('latin1').search(/(?<=GLIBC_)2\.\d\d\0/));

  it.runIf(hasGlibc).each([
    ['a newer glibc', newerGlibc, /needs a newer glibc .*GLIBC_9\.99/],
    ['another processor', (bytes) => bytes.writeUInt16LE(243, 18), /another processor/],
    ['32 bits', (bytes) => bytes.writeUInt8(1, 4), /another processor/],
    ['Windows', (bytes) => bytes.write('MZ'), /another processor architecture or system/],
  ])('is explained for an addon that was built for %s', (_, change, cause) => {
    const file = changedAddon(change);
    expectExplanation(
      thrownBy(() => createRequire(import.meta.url)(file)),
      cause,
    );
  });
});

describe('explainLoadFailure', () => {
  it.each([
    [
      'Error loading shared library ld-linux-x86-64.so.2: No such file or directory (needed by /a.node)',
      /this system uses musl/,
    ],
    ['Error relocating /a.node: gnu_get_libc_version: symbol not found', /this system uses musl/],
    [
      'libc.musl-x86_64.so.1: cannot open shared object file: No such file or directory',
      /built for musl/,
    ],
    ['/usr/lib/x86_64-linux-gnu/libc.so: invalid ELF header', /built for musl/],
    [
      "dlopen(/a.node, 0x0001): tried: '/a.node' (mach-o file, but is an incompatible architecture (have 'x86_64', need 'arm64'))",
      /another processor/,
    ],
    ['C:\\a.node is not a valid Win32 application.\r\nC:\\a.node', /another processor/],
    ['something new\r\nin two lines', /failed to load \(something new\);/],
  ])('names the cause of %j', (message, cause) => expectExplanation(new Error(message), cause));

  it.each([undefined, null, 'text'])('takes %s for an error', (error) => {
    expectExplanation(error, `failed to load (${error})`);
  });

  it('names the optional package when there is no addon', () => {
    const error = thrownBy(() => createRequire(import.meta.url)('./no-such.node'));
    expectExplanation(error, /not been built.*(@privgrad\/kernels-\w+-\w+|musl)/);
  });

  it('gives a command that a shell runs, wherever the package is', () => {
    const root = join(scratchFolder(), "Ann's $files & more");
    mkdirSync(join(root, 'scripts'), { recursive: true });
    writeFileSync(join(root, 'scripts', 'build-native.mjs'), 'console.log("built")');
    useRoot(root);
    const command = explainLoadFailure(new Error('any')).split('run: ')[1];
    expect(execSync(command, { encoding: 'utf8' }).trim()).toBe('built');
  });
});

it('refuses a local build that is older than the sources', () => {
  const root = scratchFolder();
  // Node takes a folder's index.js for the file that was asked for.
  const standIn = join(root, `privgrad.${process.platform}-${process.arch}.node`);
  mkdirSync(standIn);
  writeFileSync(join(standIn, 'index.js'), 'exports.finish = () => null;');
  useRoot(root);
  expect(explainLoadFailure(thrownBy(loadAddon))).toMatch(/older version.*build-native/);
});

describeNative('the check of a release for glibc 2.28', () => {
  const check = (...files) =>
    spawnSync(process.execPath, [script('check-glibc.mjs'), ...files], { encoding: 'utf8' });

  /** A copy of the addon in which every version of two digits, such as 2.34, is `version`. */
  const needing = (version) =>
    changedAddon((bytes) => {
      for (const { index } of bytes.toString('latin1').matchAll(/(?<=GLIBC_)2\.\d\d\0/g))
        bytes.write(version, index);
    });

  it.runIf(hasGlibc)('passes 2.28, and fails if any file needs more', () => {
    expect(check(needing('2.28')).status).toBe(0);
    expect(check(needing('2.28'), needing('2.29'))).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^\S+ needs glibc 2\.29, .*--portable\.\n$/),
    });
  });

  it.runIf(hasGlibc)('fails a library that calls a function that its glibc lacked', () => {
    const library = join(scratchFolder(), 'lacking.so');
    const input = 'int puts(const char *), newer(void); int f(void) { return puts("") + newer(); }';
    execFileSync('cc', ['-shared', '-fPIC', '-fno-builtin', '-x', 'c', '-', '-o', library], {
      input,
    });
    expect(check(library)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/needs newer,/),
    });
  });

  it('fails with no file, or with one that is no library', () => {
    expect([check().status, check(script('glibc.mjs')).status]).toEqual([1, 1]);
  });
});

it.each([
  [['--portable'], /^No Rust toolchain/],
  [['--portabel'], /^Unknown option --portabel/],
])('fails a build with %j and no Rust', (options, message) => {
  const build = spawnSync(process.execPath, [script('build-native.mjs'), ...options], {
    env: { ...process.env, PATH: '' },
    encoding: 'utf8',
  });
  expect(build).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
});
