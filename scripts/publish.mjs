// `node scripts/publish.mjs FOLDER [npm's flags]` publishes, of the tarballs that pack.mjs left there,
// those that the registry lacks. Dependencies go first, so a broken release can be run again.
import { join, resolve } from 'node:path';
import { readJson, spawn } from './workspace.mjs';

const [folder, ...flags] = process.argv.slice(2);
if (!folder) {
  console.error("Usage: node scripts/publish.mjs FOLDER [npm publish's flags]");
  process.exit(2);
}

function stop(reason, { name, version }) {
  console.error(`${reason}\n${name}@${version} was not published, nor was any after it.`);
  process.exit(1);
}

function isPublished(tarball) {
  const args = ['view', `${tarball.name}@${tarball.version}`, 'version', '--prefer-online'];
  const { status, stdout, stderr } = spawn('npm', [...args, '--loglevel=error', ...flags]);
  if (status !== 0 && !stderr.includes('E404')) stop(stderr, tarball);
  return status === 0 && stdout.trim() !== '';
}

/** Whether the registry took it. A registry may list a version some time after it has taken it. */
function publish(tarball) {
  const args = ['publish', resolve(folder, tarball.file), '--access=public', '--loglevel=error'];
  const { status, stderr } = spawn('npm', [...args, ...flags]);
  if (status !== 0 && !/cannot publish over|EPUBLISHCONFLICT|E409/i.test(stderr)) {
    stop(stderr, tarball);
  }
  return status === 0;
}

for (const tarball of readJson(join(folder, 'index.json'))) {
  const isNew = !isPublished(tarball) && publish(tarball);
  console.log(
    `${tarball.name}@${tarball.version} ${isNew ? 'published' : 'was already published'}`,
  );
}
