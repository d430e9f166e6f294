import {
  accessSync,
  constants,
  existsSync,
  lstatSync,
  mkdirSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { decode, readBytes } from '../table/decode';
import { reading } from '../table/read';

function sameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) => statSync(path, { throwIfNoEntry: false }));
  return first !== undefined && first.ino === second?.ino && first.dev === second.dev;
}

/** Throws unless the files can be written. Call it before any budget is spent. */
export function checkWritable(
  paths: readonly (string | undefined)[],
  force: boolean,
  inputs: readonly (string | undefined)[] = [],
): void {
  const named = paths.filter((path) => path !== undefined);
  if (new Set(named.map((path) => resolve(path))).size < named.length) {
    throw new Error('Two outputs have the same name. Give each its own.');
  }
  for (const path of named) {
    let folder = dirname(resolve(path));
    while (!existsSync(folder)) folder = dirname(folder);
    if (!statSync(folder).isDirectory()) throw new Error(`${folder} is a file, not a folder.`);
    accessSync(folder, constants.W_OK);
    const found = lstatSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory()) throw new Error(`${path} is a folder. Name a file.`);
    if (inputs.some((input) => input !== undefined && sameFile(path, input))) {
      throw new Error(`${path} is an input of this command. Choose another place for the output.`);
    }
    if (found && !force) {
      throw new Error(`${path} exists. Choose another place, or give --force to replace it.`);
    }
  }
}

export function writeOutput(path: string, contents: string, force: boolean): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents, { flag: force ? 'w' : 'wx' });
}

export function readJson<T>(path: string, parse: (json: unknown) => T): T {
  return reading(path, () => parse(JSON.parse(decode(readBytes(path)))));
}
