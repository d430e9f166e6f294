// `node scripts/publish.mjs FOLDER [npm's flags]` publishes the tarballs that pack.mjs left there.
// Dependencies go first and what is already out is passed over, so a broken release can be run again.
import { join, resolve } from 'node:path';
import { readJson, spawn } from './workspace.mjs';

const [folder, ...flags] = process.argv.slice(2);
if (!folder) {
  console.error("Usage: node scripts/publish.mjs FOLDER [npm publish's flags]");
  process.exit(2);
}
const tarballs = readJson(join(folder, 'index.json'));
if (tarballs.some(({ version }) => version === '0.0.0')) {
  console.error('These packages have no version yet. Run `npx changeset version`, and pack again.');
  process.exit(1);
}

for (const { name, version, file } of tarballs) {
  const args = ['publish', resolve(folder, file), '--access=public', '--loglevel=error', ...flags];
  const { status, stderr } = spawn('npm', args);
  const isOut = /cannot publish over|EPUBLISHCONFLICT|E409/i.test(stderr);
  if (status !== 0 && !isOut) {
    console.error(`${stderr}\n${name}@${version} was not published, nor was any after it.`);
    process.exit(1);
  }
  console.log(`${name}@${version} ${status === 0 ? 'published' : 'was already published'}`);
}
