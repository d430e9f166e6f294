// From a fresh clone to a user's first run. The tests share one clone, one release and one registry.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, readdirSync } from 'node:fs';
import { realpathSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkPackage, createPackageFromTarballData } from '@arethetypeswrong/core';
import { publint } from 'publint';
import { formatMessage } from 'publint/utils';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ROOT, entriesOf, packages, readJson, spawn } from '../scripts/workspace.mjs';
import { startRegistry } from './support/registry';
import { PATH, exec, lacks, onPath } from './support/tools';

const TESTS = 'the install tests';
const TFJS = '@tensorflow/tfjs';
const PLATFORM = `${process.platform}-${process.arch}`;
const ADDON = `packages/kernels/privgrad.${PLATFORM}.node`;
const PNPM = join(ROOT, 'node_modules/.bin/pnpm');
const timeout = 1_500_000;

const reachesRegistry = () =>
  spawn('npm', ['view', `${TFJS}@4.22.0`, 'name', '--fetch-retries=0']).status === 0;
const skip =
  lacks('POSIX system', process.platform !== 'win32', TESTS) ||
  lacks('git checkout', onPath('git') && existsSync(join(ROOT, '.git')), TESTS) ||
  lacks('package registry', reachesRegistry(), TESTS);
const hasAddon = !lacks('native addon', existsSync(join(ROOT, ADDON)), 'its install');

describe.skipIf(skip)('a release', { timeout }, () => {
  const scratch = skip ? '' : realpathSync(mkdtempSync(join(tmpdir(), 'privgrad-install-')));
  const at = (...path) => join(scratch, ...path);
  const nodes = new Map();
  let registry, tarballs, env;

  const run = (cwd, command, ...args) => exec(command, args, { cwd, env });
  const node = (cwd, ...args) => run(cwd, process.execPath, ...args);

  /** A new user's environment: every program on the path but Rust's and pnpm, and none of our settings. */
  function bareEnvironment() {
    mkdirSync(at('bin'));
    const linked = new Set(['cargo', 'rustc', 'pnpm', 'corepack']);
    for (const folder of PATH.filter(
      (each) => existsSync(each) && !each.includes('node_modules'),
    )) {
      for (const name of readdirSync(folder).filter((each) => !linked.has(each))) {
        symlinkSync(join(folder, name), at('bin', name));
        linked.add(name);
      }
    }
    const ours =
      /^(NODE_PATH|NODE_ENV|PRIVGRAD_BACKEND|VITEST|GIT_|npm_(package|lifecycle|config_(local|global)_prefix))/;
    const kept = Object.entries(process.env).filter(([name]) => !ours.test(name));
    mkdirSync(at('global/lib'), { recursive: true });
    return {
      ...Object.fromEntries(kept),
      PATH: at('bin'),
      npm_config_prefer_offline: 'true',
      npm_config_audit: 'false',
      npm_config_update_notifier: 'false',
      // npx would find a pnpm among the global packages. The machine's npm settings stay in force.
      npm_config_prefix: at('global'),
      npm_config_globalconfig: spawn('npm', ['config', 'get', 'globalconfig']).stdout.trim(),
    };
  }

  /** A repository of the work tree as it stands, committed or not. */
  async function snapshot() {
    const git = (...args) => run(ROOT, 'git', `--git-dir=${at('origin')}`, ...args);
    await run(scratch, 'git', 'init', '--bare', '--initial-branch=main', 'origin');
    await git(`--work-tree=${ROOT}`, 'add', '.');
    const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
    await git(`--work-tree=${ROOT}`, ...author, 'commit', '--no-gpg-sign', '-m', 'Snapshot');
    return pathToFileURL(at('origin')).href;
  }

  function project(name) {
    cpSync(join(ROOT, 'test/support/consumer'), at(name), { recursive: true });
    return at(name);
  }

  /** npm has a package with Node's binary for each platform. */
  async function findNode(major) {
    if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
    const name = `node-${PLATFORM.replace('darwin-arm64', 'bin-darwin-arm64')}`;
    const folder = join(ROOT, '.cache', `node-${major}`);
    const binary = join(folder, 'node_modules', name, 'bin/node');
    if (existsSync(binary)) return binary;
    await run(ROOT, 'npm', 'install', '--prefix', folder, '--ignore-scripts', `${name}@${major}`);
    return binary;
  }

  beforeAll(async () => {
    env = bareEnvironment();
    registry = await startRegistry(scratch);
    for (const major of [20, 24]) nodes.set(major, await findNode(major));
    await run(scratch, 'git', 'clone', await snapshot(), 'privgrad');

    // The README's way, with neither Rust nor pnpm.
    await node(project('git-npm'), '../privgrad/scripts/install.mjs');

    // Then as the release workflow does it, with the addon built elsewhere.
    const clone = at('privgrad');
    if (hasAddon) cpSync(join(ROOT, ADDON), join(clone, ADDON));
    const names = packages().map(({ manifest }) => `'${manifest.name}': patch`);
    writeFileSync(join(clone, '.changeset/test.md'), `---\n${names.join('\n')}\n---\n\nA test.\n`);
    await run(clone, 'node_modules/.bin/changeset', 'version');
    await node(clone, 'scripts/pack.mjs', at('release'));
    await node(clone, 'scripts/publish.mjs', at('release'), ...registry.flags);
    tarballs = readJson(at('release/index.json'));
  }, timeout);

  afterAll(() => {
    registry?.close();
    rmSync(scratch, { recursive: true, force: true });
  }, timeout);

  /** Only our scope is sent to our registry, so the unscoped package goes by its address there. */
  async function install(manager, folder, names) {
    writeFileSync(join(folder, 'package.json'), '{ "private": true }');
    writeFileSync(join(folder, '.npmrc'), `@privgrad:registry=${registry.url}\n`);
    const { file } = tarballs.find(({ name }) => name === 'privgrad');
    const specs = names.map((name) =>
      name === 'privgrad' ? `${registry.url}${name}/-/${file}` : name,
    );
    await run(folder, manager === 'pnpm' ? PNPM : 'npm', 'add', TFJS, ...specs);
  }

  /** Every installed copy of a package of ours, or of TensorFlow.js, by name. */
  function copies(folder) {
    const found = new Map();
    (function visit(from) {
      const { dependencies, peerDependencies, optionalDependencies } = readJson(from);
      const names = Object.keys({ ...dependencies, ...peerDependencies, ...optionalDependencies });
      for (const name of names.filter((each) => /privgrad|tfjs(-core)?$|wasm$/.test(each))) {
        const places = createRequire(from).resolve.paths(name);
        const manifest = places.map((place) => join(place, name, 'package.json')).find(existsSync);
        const real = manifest && realpathSync(manifest);
        if (!real?.startsWith(folder) || found.get(name)?.includes(real)) continue;
        found.set(name, [...(found.get(name) ?? []), real]);
        visit(real);
      }
    })(join(folder, 'package.json'));
    expect([...found].filter(([, paths]) => paths.length > 1)).toEqual([]);
    return [...found.keys()];
  }

  /** Trains from ESM and CommonJS on each Node, and gives what each run wrote to standard error. */
  async function expectTraining(folder, script, backend) {
    const warnings = [];
    for (const [major, binary] of nodes) {
      for (const extension of ['mjs', 'cjs']) {
        const { stdout, stderr } = await run(folder, binary, `${script}.${extension}`);
        const result = JSON.parse(stdout);
        expect(result).toMatchObject({ backend, node: `${major}` });
        expect(result.epsilon).toBeGreaterThan(2.9);
        expect(result.epsilon).toBeLessThanOrEqual(3);
        expect(result.accuracy).toBeGreaterThan(0.85);
        warnings.push(stderr);
      }
    }
    return warnings;
  }

  it('gives every package one new version and a changelog', () => {
    expect(new Set(tarballs.map(({ version }) => version)).size).toBe(1);
    const { version } = tarballs[0];
    expect(version).not.toBe(packages()[0].manifest.version);
    expect(readFileSync(at('privgrad/packages/core/CHANGELOG.md'), 'utf8')).toContain(version);
    expect(tarballs.filter(({ platform }) => !platform).length).toBe(packages().length);
  });

  it('can be run again after a failure', async () => {
    mkdirSync(at('again'));
    const [{ file }] = tarballs;
    cpSync(at('release', file), at('again', file));
    writeFileSync(at('again/index.json'), JSON.stringify(tarballs.slice(0, 1)));
    const { stdout } = await node(
      at('privgrad'),
      'scripts/publish.mjs',
      at('again'),
      ...registry.flags,
    );
    expect(stdout).toContain('already published');
  });

  it('satisfies publint and are-the-types-wrong', async () => {
    for (const { name, file, platform } of tarballs) {
      const bytes = new Uint8Array(readFileSync(at('release', file)));
      const { messages, pkg } = await publint({ pack: { tarball: bytes.buffer } });
      expect
        .soft(
          messages.map((message) => formatMessage(message, pkg)),
          name,
        )
        .toEqual([]);
      if (platform) continue;
      const { types, problems } = await checkPackage(createPackageFromTarballData(bytes));
      expect.soft(types, name).toEqual({ kind: 'included' });
      expect.soft(problems, name).toEqual([]);
    }
  });

  describe.each(['npm', 'pnpm'])('with %s', (manager) => {
    it('installs every package from the registry, and trains', async () => {
      const folder = project(`all-${manager}`);
      await install(
        manager,
        folder,
        packages().map(({ manifest }) => manifest.name),
      );
      expect(copies(folder)).toEqual(expect.arrayContaining(tarballs.map(({ name }) => name)));
      const warnings = await expectTraining(folder, 'whole', hasAddon ? 'privgrad' : 'wasm');
      if (hasAddon) expect(warnings.join('')).toBe('');
    });

    it('installs core, samplers and clipping with no more than they need, and trains', async () => {
      const folder = project(`parts-${manager}`);
      const scoped = (names) => names.map((name) => `@privgrad/${name}`);
      await install(manager, folder, scoped(['core', 'samplers', 'clipping']));
      expect(
        copies(folder)
          .filter((name) => name.includes('privgrad'))
          .sort(),
      ).toEqual(scoped(['accounting', 'clipping', 'core', 'gradients', 'samplers']));
      await expectTraining(folder, 'parts', 'cpu');
    });

    it('installs from a git URL, and trains without the addon after one line', async () => {
      const folder = at(`git-${manager}`);
      if (manager === 'pnpm') {
        // The clone was built and packed for npm's turn.
        const args = [
          '../privgrad/scripts/install.mjs',
          '--pnpm',
          '--from=../privgrad/out/packages',
        ];
        const path = [env.PATH, join(ROOT, 'node_modules/.bin')].join(delimiter);
        await exec(process.execPath, args, {
          cwd: project('git-pnpm'),
          env: { ...env, PATH: path },
        });
      }
      expect(copies(folder)).toContain('@privgrad/core');
      for (const warning of await expectTraining(folder, 'whole', 'wasm')) {
        expect(warning.match(/^privgrad: .*/gm)).toEqual([
          expect.stringMatching(/training on wasm, which is slower, because the native addon/),
        ]);
      }
    });
  });

  describe('once installed', () => {
    const specifiers = [
      ...new Set(
        packages().flatMap(({ manifest }) => entriesOf(manifest).map((entry) => entry.specifier)),
      ),
    ];
    const load = async (...flags) =>
      Object.entries(
        JSON.parse(
          (await run(at('all-pnpm'), nodes.get(24), ...flags, 'entries.mjs', ...specifiers)).stdout,
        ),
      );

    it('gives import and require one copy of each entry point', async () => {
      for (const [specifier, { shared }] of await load()) expect(shared, specifier).toBe(true);
      for (const binary of nodes.values()) {
        const script = 'process.features.require_module === true';
        const canRequire = await run(scratch, binary, '-p', script);
        expect((await run(at('all-npm'), binary, 'mixed.mjs')).stdout).toBe(canRequire.stdout);
      }
    });

    it('has CommonJS builds with the same exports, for a Node that cannot require ESM', async () => {
      for (const [specifier, each] of await load('--no-experimental-require-module')) {
        expect(each.required, specifier).toEqual(each.imported);
      }
      const { stdout } = await run(
        at('all-pnpm'),
        nodes.get(24),
        '--no-experimental-require-module',
        'whole.cjs',
      );
      expect(JSON.parse(stdout).backend).toBe(hasAddon ? 'privgrad' : 'wasm');
    });

    it('has its licence, README and every file that its manifest names', () => {
      for (const { manifest } of packages()) {
        const folder = at('all-npm/node_modules', manifest.name);
        const { exports, imports, bin, scripts } = readJson(join(folder, 'package.json'));
        const named = JSON.stringify([exports, imports, bin]).match(/(?<=:")\.\/[^"]+/g);
        for (const file of ['LICENSE', 'README.md', ...named]) {
          expect(statSync(join(folder, file)).size).toBeGreaterThan(0);
        }
        expect(scripts).toBeUndefined();
      }
    });

    it('has commands that run', async () => {
      for (const command of packages().flatMap(({ manifest }) => Object.keys(manifest.bin ?? {}))) {
        const { stdout } = await run(at('all-pnpm'), `node_modules/.bin/${command}`, '--help');
        expect(stdout).toContain(command);
      }
    });

    it('has types that a strict project accepts, from both module systems', async () => {
      const folder = at('all-pnpm');
      const source = [
        ...specifiers.map((specifier, i) => `export * as entry${i} from '${specifier}';`),
        `import { fitPrivate } from 'privgrad';`,
        `// @ts-expect-error: delta is missing`,
        `fitPrivate(undefined!, undefined!, undefined, { epsilon: 1 });`,
      ].join('\n');
      for (const file of ['types.mts', 'types.cts']) writeFileSync(join(folder, file), source);
      const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
      const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'node16'];
      await expect(node(folder, tsc, ...flags, 'types.mts', 'types.cts')).resolves.toBeDefined();
    });
  });
});
