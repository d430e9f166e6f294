// What the scripts and the packaging tests share.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const SOURCE = '@privgrad/source';

export const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

/** Writes a file, and makes its folder first. */
export function writeFile(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

export const writeJson = (file, value) => writeFile(file, `${JSON.stringify(value, null, 2)}\n`);

/** Every published package, as `{ folder, manifest }`. */
export function packages() {
  return readdirSync(join(ROOT, 'packages'))
    .map((name) => join(ROOT, 'packages', name))
    .filter((folder) => existsSync(join(folder, 'package.json')))
    .map((folder) => ({ folder, manifest: readJson(join(folder, 'package.json')) }))
    .filter(({ manifest }) => !manifest.private);
}

/** A package's entry points: each has the name that users import, and its conditions in `exports`. */
export function entriesOf({ name, exports }) {
  return Object.entries(exports).flatMap(([path, conditions]) =>
    [conditions, conditions.browser]
      .filter((each) => each?.[SOURCE])
      .map((each) => ({ specifier: name + path.slice(1), conditions: each })),
  );
}

/** Runs a command to its end. On Windows, npm and its like start only through a shell. */
export function spawn(command, args, options = {}) {
  const shell = process.platform === 'win32' && command !== process.execPath;
  const words = shell ? args.map((word) => `"${word}"`) : args;
  return spawnSync(command, words, { encoding: 'utf8', maxBuffer: 2 ** 28, shell, ...options });
}

/** As `spawn`, but a failure ends the process. Unless told otherwise, it prints to standard error. */
export function run(command, args, options = {}) {
  const result = spawn(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (result.status === 0) return result.stdout;
  for (const text of [result.stdout, result.stderr, result.error?.message]) {
    if (text) console.error(text);
  }
  console.error(`Failed: ${command} ${args.join(' ')}`);
  process.exit(result.status ?? 1);
}
