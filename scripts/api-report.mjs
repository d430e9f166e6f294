// Fails if a package's API differs from its report in `api/`. With `--update`, writes the reports.
import { existsSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { apiReports } from './api-surface.mjs';
import { ROOT, packages, spawn, writeFile } from './workspace.mjs';

const FOLDER = join(ROOT, 'api');
const reports = new Map([...apiReports(packages())].map(([name, text]) => [`${name}.txt`, text]));

if (process.argv.includes('--update')) {
  rmSync(FOLDER, { recursive: true, force: true });
  for (const [name, text] of reports) writeFile(join(FOLDER, name), text);
} else {
  for (const name of new Set([...reports.keys(), ...readdirSync(FOLDER)])) {
    const [file, input] = [join(FOLDER, name), reports.get(name) ?? ''];
    // Git may have checked the report out with Windows line ends.
    const stored = existsSync(file) ? readFileSync(file, 'utf8').replaceAll('\r\n', '\n') : '';
    if (stored === input) continue;
    const { stdout } = spawn('git', ['diff', '--no-index', '--', file, '-'], { input });
    console.error(`api/${name} does not match the sources.\n${stdout ?? ''}`);
    process.exitCode = 1;
  }
  if (process.exitCode) {
    console.error(
      'Programs may rely on whatever was removed or narrowed: keep it, or give the package a major ' +
        'version. To accept the changes, run `npm run api:update` and commit what it writes.',
    );
  }
}
