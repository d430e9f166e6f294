import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export const PATH = (process.env.PATH ?? '').split(delimiter);

/** The full path of the first of these programs that is on the path. */
export function onPath(...names) {
  return names.flatMap((name) => PATH.map((folder) => join(folder, name))).find(existsSync);
}

/** Whether tests that need `tool` must be skipped. It says so, and in CI it fails instead. */
export function lacks(tool, found, tests) {
  if (found) return false;
  if (process.env.CI) throw new Error(`CI needs ${tool} for ${tests}.`);
  process.stderr.write(`Skipping ${tests}: no ${tool} was found.\n`);
  return true;
}

/** Runs a program, and rejects with all that it printed if it fails. */
export function exec(command, args, options = {}) {
  return new Promise((resolve, reject) => {
    execFile(command, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout, stderr) => {
      if (error) reject(new Error(`${error.message}\n${stdout}`));
      else resolve({ stdout, stderr });
    });
  });
}
