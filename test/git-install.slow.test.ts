// `npm install privgrad@git+URL` and pnpm's equivalent, from an empty folder to a trained model.
import { cpSync, existsSync, mkdirSync, readFileSync, readdirSync } from 'node:fs';
import { rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import * as esbuild from 'esbuild';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ROOT, entriesOf, packages, readJson, writeJson } from '../scripts/workspace.mjs';
import { startRegistry } from './support/registry';
import { exec, lacks, onPath } from './support/tools';
import { PNPM, TFJS, addScripts, bareEnvironment, cachedProgram } from './support/user';
import { cannotInstall, expectTrained, expectTypes, makeScratch, snapshot } from './support/user';

const timeout = 1_500_000;
const skip = cannotInstall('the installs from git');
const hasRust = !lacks('Rust toolchain', onPath('cargo'), 'the native install from git');
/** Each further install builds everything again, so only the release workflow asks for them. */
const reinstalls = !!process.env.PRIVGRAD_TEST_REINSTALLS;
const BACKEND = hasRust ? 'privgrad' : 'wasm';
const ADD_NAMES = 'node_modules/privgrad/scripts/git-install/add-names.mjs';
const { manifest } = packages().find((each) => each.manifest.name === 'privgrad');
const SPECIFIERS = [...new Set(entriesOf(manifest).map(({ specifier }) => specifier))];

describe.skipIf(skip)('an install from git', { timeout }, () => {
  const scratch = skip ? '' : makeScratch();
  const at = (...path) => join(scratch, ...path);
  let registry, spec, commit, bare, env;

  const run = (cwd, command, ...args) => exec(command, args, { cwd, env });
  const node = (cwd, ...args) => run(cwd, process.execPath, ...args);

  function emptyFolder(name) {
    mkdirSync(at(name));
    return at(name);
  }

  /** Has cargo take what it has built for new. Every clone here has the same sources. */
  function reuseCargoBuild() {
    const tomorrow = new Date(Date.now() + 86_400_000);
    const files = existsSync(at('target')) ? readdirSync(at('target'), { recursive: true }) : [];
    for (const file of files) utimesSync(at('target', file), tomorrow, tomorrow);
  }

  beforeAll(async () => {
    // An empty registry stands in for the public one wherever our scope is asked for.
    registry = await startRegistry(scratch);
    bare = {
      ...bareEnvironment(scratch),
      'npm_config_@privgrad:registry': registry.url,
      npm_config_logs_dir: at('logs'),
      npm_config_logs_max: '1000',
    };
    mkdirSync(at('tools'));
    symlinkSync(join(ROOT, 'node_modules/pnpm/bin/pnpm.cjs'), at('tools/pnpm'));
    for (const name of ['cargo', 'rustc'].filter((each) => onPath(each))) {
      symlinkSync(onPath(name), at('tools', name));
    }
    // Other people's crates are not compiled again. Ours is, since a clone's files are newer.
    const built = join(ROOT, 'packages/kernels/native/target/release');
    if (existsSync(built)) {
      cpSync(built, at('target/release'), { recursive: true, preserveTimestamps: true });
    }
    env = { ...bare, PATH: bare.PATH + delimiter + at('tools'), CARGO_TARGET_DIR: at('target') };
    spec = `privgrad@git+${await snapshot(at('origin'), env)}`;
    commit = (await run(at('origin'), 'git', 'rev-parse', 'main')).stdout.trim();
  }, timeout);

  afterAll(() => {
    registry?.close();
    rmSync(scratch, { recursive: true, force: true });
  }, timeout);

  async function expectWorking(folder) {
    for (const script of ['subpaths.mjs', 'whole.cjs']) {
      const { stdout, stderr } = await node(addScripts(folder), script);
      expectTrained(stdout, { backend: BACKEND });
      if (hasRust) expect(stderr).toBe('');
    }
    const rows = Array.from({ length: 2000 }, (_, i) => `${i % 97},${i % 97 > 48 ? 'yes' : 'no'}`);
    writeFileSync(join(folder, 'data.csv'), ['size,large', ...rows, ''].join('\n'));
    const flags = ['--target', 'large', '--epsilon', '3', '--out', 'model', '--state', 'state'];
    await run(folder, 'npx', '--no', 'privgrad', 'train', 'data.csv', ...flags);
    expect(readdirSync(join(folder, 'model'))).toContain('report.html');
  }

  /** Adds our names, and then a third party's plugin that takes core as a peer. */
  async function expectPlugin(folder, manager) {
    await node(folder, ADD_NAMES);
    await run(folder, manager, 'install', ...(manager === PNPM ? ['--no-frozen-lockfile'] : []));
    const plugin = join(folder, 'their-plugin');
    writeJson(join(plugin, 'package.json'), {
      ...{ name: 'their-plugin', version: '1.0.0', type: 'module', exports: './index.js' },
      peerDependencies: readJson(join(ROOT, 'examples/plugin/package.json')).peerDependencies,
    });
    writeFileSync(join(plugin, 'index.js'), "export { BudgetError } from '@privgrad/core';");
    await run(folder, 'npm', 'pack', './their-plugin');
    await run(folder, manager, 'add', './their-plugin-1.0.0.tgz');
    await expectOneCore(folder);
    expectTrained((await node(folder, 'parts.mjs')).stdout, { backend: 'cpu' });
  }

  async function expectOneCore(folder) {
    const script = `
      const names = ['privgrad', 'privgrad/core', '@privgrad/core', 'their-plugin'];
      const all = await Promise.all(names.map((name) => import(name)));
      console.log(new Set(all.map((each) => each.BudgetError)).size, all[0].BudgetError.name);`;
    expect((await node(folder, '--input-type=module', '-e', script)).stdout).toBe(
      '1 BudgetError\n',
    );
  }

  describe('with npm', () => {
    const folder = at('npm');

    it('gives the library, TensorFlow.js, the command and the native backend', async () => {
      await run(emptyFolder('npm'), 'npm', 'install', spec);
      await expectWorking(folder);
      await run(folder, 'npm', 'ls', '--all');
    });

    it('has every subpath, from ESM and CommonJS and with types', async () => {
      const entries = JSON.parse((await node(folder, 'entries.mjs', ...SPECIFIERS)).stdout);
      for (const specifier of SPECIFIERS) {
        const { imported, required, shared } = entries[specifier];
        expect(imported, specifier).not.toEqual([]);
        expect(required, specifier).toEqual(imported);
        if (process.features.require_module) expect(shared, specifier).toBe(true);
      }
      await expectTypes(folder, SPECIFIERS, env);
    });

    it('bundles for a browser', async () => {
      const { metafile } = await esbuild.build({
        ...{ entryPoints: ['subpaths.mjs'], absWorkingDir: folder, external: ['@tensorflow/*'] },
        ...{ bundle: true, platform: 'browser', format: 'esm', write: false, metafile: true },
      });
      expect(metafile.inputs).toHaveProperty(['node_modules/privgrad/dist/browser.js']);
    });

    it('brings koffi, and needs it only for an MPI job', async () => {
      rmSync(join(folder, 'node_modules/koffi'), { recursive: true });
      await node(folder, 'entries.mjs', 'privgrad', 'privgrad/mpi');
      const job = exec(process.execPath, ['-e', "require('privgrad/mpi').mpiWorld()"], {
        cwd: folder,
        env: { ...env, PMI_SIZE: '1' },
      });
      await expect(job).rejects.toThrow('npm install koffi');
    });

    it('takes a plugin that has core as a peer', () => expectPlugin(folder, 'npm'));

    it.runIf(reinstalls)(
      'installs again from the lock file, with npm 10 and no Rust, and trains on wasm',
      async () => {
        const npm = await cachedProgram('npm', 10, 'bin/npm-cli.js', bare);
        for (const name of ['node_modules', 'model'])
          rmSync(join(folder, name), { recursive: true });
        await exec(process.execPath, [npm, 'ci'], { cwd: folder, env: bare });
        const { stdout, stderr } = await node(folder, 'subpaths.mjs');
        expectTrained(stdout, { backend: 'wasm' });
        expect(stderr).toMatch(/training on wasm, which is slower, because the native addon/);
        await expectOneCore(folder);
      },
    );
  });

  describe('with pnpm', () => {
    /** pnpm starts through a shell, which drops a variable with a name like that of our scope's. */
    function pnpmFolder(name) {
      writeFileSync(join(emptyFolder(name), '.npmrc'), `@privgrad:registry=${registry.url}\n`);
      return at(name);
    }

    it('stops, and says what to allow, unless the build is allowed', async () => {
      await expect(run(pnpmFolder('blocked'), PNPM, 'add', spec)).rejects.toThrow(
        `- "${spec}#${commit}"`,
      );
    });

    it('says what went wrong after --ignore-scripts', async () => {
      const folder = pnpmFolder('ignored');
      await run(folder, PNPM, 'add', '--ignore-scripts', spec, TFJS);
      const message = 'privgrad was installed without being built';
      for (const script of ['whole.mjs', 'whole.cjs']) {
        await expect(node(addScripts(folder), script)).rejects.toThrow(`Error: ${message}`);
      }
      await expect(run(folder, 'node_modules/.bin/privgrad', 'train')).rejects.toThrow(message);
    });

    it('gives the library, the command and the native backend', async () => {
      reuseCargoBuild();
      await run(pnpmFolder('pnpm'), PNPM, 'add', `--allow-build=${spec}#${commit}`, spec, TFJS);
      await expectWorking(at('pnpm'));
    });

    it('takes a plugin that has core as a peer', () => expectPlugin(at('pnpm'), PNPM));

    it.runIf(reinstalls)('installs again from the lock file', async () => {
      rmSync(at('pnpm/node_modules'), { recursive: true });
      await run(at('pnpm'), PNPM, 'install', '--frozen-lockfile');
      expectTrained((await node(at('pnpm'), 'subpaths.mjs')).stdout, { backend: BACKEND });
    });
  });

  it('never asked a registry for one of our names', async () => {
    expect(registry.requests).toEqual([]);
    // The name `privgrad` has no scope to send elsewhere, so npm's logs must show it.
    const logs = readdirSync(at('logs')).map((file) => readFileSync(at('logs', file), 'utf8'));
    const fetched = logs.join('').match(/(?<= http (fetch|cache) .*)https?:\/\/\S+/g);
    expect(fetched.join()).toContain('/tsup');
    expect(fetched.filter((url) => url.includes('privgrad'))).toEqual([]);
  });
});
