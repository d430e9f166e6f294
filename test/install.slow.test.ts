// From a fresh clone to a user's first run. The tests share one clone, one release and one registry.
import { cpSync, existsSync, mkdirSync, readFileSync, readdirSync } from 'node:fs';
import { realpathSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { checkPackage, createPackageFromTarballData } from '@arethetypeswrong/core';
import { publint } from 'publint';
import { formatMessage } from 'publint/utils';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ROOT, entriesOf, packages, readJson, writeFile } from '../scripts/workspace.mjs';
import { startRegistry } from './support/registry';
import { exec, lacks } from './support/tools';
import { PLATFORM, PNPM, TFJS, addScripts, bareEnvironment, cachedProgram } from './support/user';
import { cannotInstall, expectTrained, expectTypes, makeScratch, snapshot } from './support/user';

const ADDON = `packages/kernels/privgrad.${PLATFORM}.node`;
const FOUNDATION = ['accounting', 'core', 'gradients'].map((name) => `@privgrad/${name}`);
const timeout = 1_500_000;

const skip = cannotInstall('the install tests');
const hasAddon = !lacks('native addon', existsSync(join(ROOT, ADDON)), 'its install');

describe.skipIf(skip)('a release', { timeout }, () => {
  const scratch = skip ? '' : makeScratch();
  const at = (...path) => join(scratch, ...path);
  const nodes = new Map();
  let registry, tarballs, published, env;

  const run = (cwd, command, ...args) => exec(command, args, { cwd, env });
  const node = (cwd, ...args) => run(cwd, process.execPath, ...args);

  const project = (name) => addScripts(at(name));
  const clone = at('privgrad');

  /** npm has a package with Node's binary for each platform. */
  async function findNode(major) {
    if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
    const name = `node-${PLATFORM.replace('darwin-arm64', 'bin-darwin-arm64')}`;
    return cachedProgram(name, major, 'bin/node', env);
  }

  /** Releases what the clone's changesets name, as docs/releasing.md says, and gives what is new. */
  async function release(folder) {
    await node(clone, 'scripts/version.mjs');
    await node(clone, 'scripts/pack.mjs', folder);
    const { stdout } = await node(clone, 'scripts/publish.mjs', folder, ...registry.flags);
    return stdout.match(/^\S+(?= published$)/gm);
  }

  beforeAll(async () => {
    env = bareEnvironment(scratch);
    registry = await startRegistry(scratch);
    for (const major of [20, 24]) nodes.set(major, await findNode(major));
    await run(scratch, 'git', 'clone', await snapshot(at('origin'), env), 'privgrad');

    // The script's way, with neither Rust nor pnpm.
    await node(project('script-npm'), '../privgrad/scripts/install.mjs');

    // Then as the release workflow does it, with the addon built elsewhere.
    if (hasAddon) cpSync(join(ROOT, ADDON), join(clone, ADDON));
    published = await release(at('release'));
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

  /** The manifest of each installed package of ours or of TensorFlow.js. There must be one copy. */
  function copyPaths(folder) {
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
    return found;
  }

  const copies = (folder) => [...copyPaths(folder).keys()];

  /** Trains from ESM and CommonJS on each Node, and gives what each run wrote to standard error. */
  async function expectTraining(folder, script, backend) {
    const warnings = [];
    for (const [major, binary] of nodes) {
      for (const extension of ['mjs', 'cjs']) {
        const { stdout, stderr } = await run(folder, binary, `${script}.${extension}`);
        expectTrained(stdout, { backend, node: `${major}` });
        warnings.push(stderr);
      }
    }
    return warnings;
  }

  it('publishes every package, and each addon with the version of kernels', () => {
    expect(published).toEqual(tarballs.map(({ name, version }) => `${name}@${version}`));
    expect(tarballs.filter(({ platform }) => !platform).length).toBe(packages().length);
    const { version } = tarballs.find(({ name }) => name === '@privgrad/kernels');
    expect(tarballs.filter(({ platform }) => platform)).toEqual(
      hasAddon ? [expect.objectContaining({ version })] : [],
    );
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

    it('installs by the script in a clone, and trains without the addon after one line', async () => {
      const folder = at(`script-${manager}`);
      if (manager === 'pnpm') {
        // The clone was built and packed for npm's turn.
        const args = [
          '../privgrad/scripts/install.mjs',
          '--pnpm',
          '--from=../privgrad/out/packages',
        ];
        const path = [env.PATH, join(ROOT, 'node_modules/.bin')].join(delimiter);
        await exec(process.execPath, args, {
          cwd: project('script-pnpm'),
          env: { ...env, PATH: path },
        });
      }
      expect(copies(folder)).toContain('@privgrad/core');
      await node(
        folder,
        '-e',
        "require('module').createRequire(require.resolve('@privgrad/mpi'))('koffi')",
      );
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

    it('has its licence, README, changelog and every file that its manifest names', () => {
      for (const { manifest } of packages()) {
        const folder = at('all-npm/node_modules', manifest.name);
        const { version, exports, imports, bin, scripts } = readJson(join(folder, 'package.json'));
        const named = JSON.stringify([exports, imports, bin]).match(/(?<=:")\.\/[^"]+/g);
        for (const file of ['LICENSE', 'README.md', ...named]) {
          expect(statSync(join(folder, file)).size).toBeGreaterThan(0);
        }
        expect(readFileSync(join(folder, 'CHANGELOG.md'), 'utf8')).toContain(`## ${version}\n`);
        expect(scripts).toBeUndefined();
      }
    });

    it('has commands that run', async () => {
      for (const command of packages().flatMap(({ manifest }) => Object.keys(manifest.bin ?? {}))) {
        const { stdout } = await run(at('all-pnpm'), `node_modules/.bin/${command}`, '--help');
        expect(stdout).toContain(command);
      }
    });

    it('has types that a strict project accepts, from both module systems', () =>
      expectTypes(at('all-pnpm'), specifiers, env));

    it('has types for kernels that do not need core', () => {
      const folder = at('all-npm/node_modules/@privgrad/kernels/dist');
      const files = readdirSync(folder, { recursive: true }).filter((f) => /\.d\.c?ts$/.test(f));
      const needsCore = (file) => /['"]@privgrad\//.test(readFileSync(join(folder, file), 'utf8'));
      expect(files.length).toBeGreaterThan(0);
      expect(files.filter(needsCore)).toEqual([]);
    });

    it("gives the same objects by privgrad's subpaths as by their own names", async () => {
      const subpaths = specifiers.filter((each) => each.startsWith('privgrad/'));
      const script = `
        for (const subpath of ${JSON.stringify(subpaths)}) {
          const [ours, theirs] = [await import(subpath), await import('@' + subpath)];
          for (const name in { ...ours, ...theirs }) {
            if (ours[name] !== theirs[name]) console.log(subpath, name);
          }
        }`;
      expect((await node(at('all-pnpm'), '--input-type=module', '-e', script)).stdout).toBe('');
    });
  });

  describe('with a second copy', () => {
    it.each(FOUNDATION)('of %s, spends nothing and says where both are', async (name) => {
      const folder = at('parts-npm');
      const plugin = join(folder, 'node_modules', `plugin-with-${name.split('/')[1]}`);
      const places = [folder, plugin].map((each) => join(each, 'node_modules', name));
      cpSync(...places, { recursive: true });
      writeFileSync(join(plugin, 'index.mjs'), `import '${name}';`);
      const { stdout } = await node(folder, 'copies.mjs', join(plugin, 'index.mjs'));
      rmSync(plugin, { recursive: true });

      const { version } = tarballs.find((each) => each.name === name);
      const lines = places.map((place) => `  version ${version} in ${place}\n`).join('');
      const error = expect.stringContaining(`More than one copy of ${name} is loaded:\n${lines}`);
      expect(JSON.parse(stdout)).toEqual({ errors: Array(4).fill(error), entries: 0 });
    });

    it('that is only the CommonJS build of the first, trains and says what is slow', async () => {
      const args = [at('all-npm'), nodes.get(24), '--no-experimental-require-module'];
      const { stdout, stderr } = await run(...args, 'rule.mjs');
      expectTrained(stdout, {});
      expect(stderr.match(/^privgrad: The rule for Dense .* slower/gm)).toHaveLength(1);
    });
  });

  describe('of one package', () => {
    const changeset = join(clone, '.changeset/test.md');
    const askFor = (name) => writeFile(changeset, `---\n'${name}': minor\n---\n\nA test.\n`);
    const versionsIn = (folder) =>
      Object.fromEntries(
        [...copyPaths(folder)].map(([name, [path]]) => [name, readJson(path).version]),
      );
    let next;

    it('is not forced on others by a minor version of the foundation', async () => {
      for (const name of FOUNDATION) {
        askFor(name);
        await run(clone, 'node_modules/.bin/changeset', 'status', '--output=out/plan.json');
        const { releases } = readJson(join(clone, 'out/plan.json'));
        const bumped = releases.filter(({ type }) => type !== 'none');
        expect(bumped.map((each) => each.name)).toEqual([name]);
      }
    });

    it('publishes clipping alone', async () => {
      const { version } = tarballs.find(({ name }) => name === '@privgrad/clipping');
      const [major, minor] = version.split('.').map(Number);
      next = `${major}.${minor + 1}.0`;
      askFor('@privgrad/clipping');
      const before = registry.requests.length;
      expect(await release(at('second'))).toEqual([`@privgrad/clipping@${next}`]);
      expect(registry.requests.slice(before).filter((each) => /^PUT/.test(each))).toHaveLength(1);
    });

    it.each([
      ['npm', 'parts'],
      ['pnpm', 'parts'],
      ['npm', 'all'],
      ['pnpm', 'all'],
    ])('installs it with %s beside the unchanged %s, and trains', async (manager, kind) => {
      const folder = at(`${kind}-${manager}`);
      const before = versionsIn(folder);
      const online = { ...env, npm_config_prefer_offline: 'false' };
      await exec(manager === 'pnpm' ? PNPM : 'npm', ['update', '@privgrad/clipping'], {
        cwd: folder,
        env: online,
      });
      expect(versionsIn(folder)).toEqual({ ...before, '@privgrad/clipping': next });
      const script = kind === 'all' ? 'subpaths.mjs' : 'parts.mjs';
      expectTrained((await node(folder, script)).stdout, {});
    });
  });
});
