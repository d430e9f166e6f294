// Consumes the changesets: each package that one names gets a new version and changelog entry.
import { join } from 'node:path';
import { ROOT, readJson, run, writeJson } from './workspace.mjs';

run(process.execPath, ['node_modules/@changesets/cli/bin.js', 'version'], { cwd: ROOT });

// In an install from git, npm takes the version of `privgrad` from the root's manifest.
const { version } = readJson(join(ROOT, 'packages/privgrad/package.json'));
const root = join(ROOT, 'package.json');
writeJson(root, { ...readJson(root), version });
