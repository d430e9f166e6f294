// `node scripts/pack.mjs [FOLDER]` makes the tarballs that are published, in out/packages unless
// told otherwise. Run scripts/setup.mjs first. FOLDER/index.json lists them, dependencies first.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { stagePackages } from './stage.mjs';
import { ROOT, run, writeJson } from './workspace.mjs';

const destination = resolve(process.argv[2] ?? join(ROOT, 'out/packages'));
const scratch = mkdtempSync(join(tmpdir(), 'privgrad-pack-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

const staged = stagePackages(scratch, { withAddons: true });
mkdirSync(destination, { recursive: true });
run('npm', ['pack', '--pack-destination', destination, ...staged.map((each) => each.stage)], {
  cwd: scratch,
  stdio: 'pipe',
});
const index = staged.map(({ manifest: { name, version, os, cpu } }) => {
  const file = `${name.replace('@', '').replace('/', '-')}-${version}.tgz`;
  return { name, version, file, platform: os && `${os}-${cpu}` };
});
writeJson(join(destination, 'index.json'), index);
console.error(`Packed ${index.length} packages into ${destination}.`);
