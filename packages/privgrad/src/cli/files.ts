import {
  accessSync,
  constants,
  existsSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  rmSync,
  statSync,
  statfsSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { UNFINISHED, replaceFiles } from '@privgrad/core/node';

/** Paths of which some were not given. */
export type Paths = readonly (string | undefined)[];

/** About the least that a model and its report take. */
const LEAST_BYTES = 2 ** 15;
const REASONS: Record<string, string> = {
  ENOSPC: 'the disk is full. Free some space.',
  EDQUOT: 'your disk quota is used up. Free some space.',
  EFBIG: 'a file would pass the limit on its size. Raise the limit.',
  EROFS: 'the disk is read-only.',
  EACCES: 'permission is denied.',
  EPERM: 'permission is denied.',
  ENOTDIR: 'a part of that path is a file, not a folder.',
  ENAMETOOLONG: 'the name is too long.',
  ELOOP: 'its links form a loop.',
};

/** Names the place in an error of the file system. Any other error is given back as it is. */
export function writeError(path: string, cause: unknown): unknown {
  const { code, syscall, message } = cause as NodeJS.ErrnoException;
  if (code === undefined || syscall === undefined) return cause;
  return new Error(`Cannot write to ${path}: ${REASONS[code] ?? `${message}.`}`, { cause });
}

/** Runs `write`, and names the place in any error of the file system. */
export function writing<T>(path: string, write: () => T): T {
  try {
    return write();
  } catch (error) {
    throw writeError(path, error);
  }
}

/** Where a path leads, through every link, whether or not anything is there yet. */
export function realPath(path: string): string {
  const full = resolve(path);
  if (statSync(full, { throwIfNoEntry: false })) return realpathSync(full);
  const folder = realPath(dirname(full));
  const isLink = lstatSync(full, { throwIfNoEntry: false }) !== undefined;
  return isLink ? realPath(resolve(folder, readlinkSync(full))) : join(folder, basename(full));
}

/** Whether a path is the folder, or lies somewhere in it. */
export function isInside(path: string, folder: string): boolean {
  const way = relative(realPath(folder), realPath(path));
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

/** A device or a pipe, which can be written to but not replaced. */
export function isStream(path: string): boolean {
  const found = statSync(path, { throwIfNoEntry: false });
  return found !== undefined && !found.isFile() && !found.isDirectory();
}

function sameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) => statSync(path, { throwIfNoEntry: false }));
  return first !== undefined && first.ino === second?.ino && first.dev === second.dev;
}

/** Throws unless the folder can be written to, or made. It gives the nearest one that exists. */
export function checkFolder(path: string): string {
  let folder = resolve(path);
  while (!existsSync(folder)) {
    if (existsSync(dirname(folder)) && !statSync(dirname(folder)).isDirectory()) {
      throw new Error(`${dirname(folder)} is a file, not a folder.`);
    }
    if (writing(path, () => lstatSync(folder, { throwIfNoEntry: false }))) {
      throw new Error(
        `${folder} is a link to ${readlinkSync(folder)}, which does not exist. Make that folder, ` +
          'or choose another place.',
      );
    }
    folder = dirname(folder);
  }
  if (!statSync(folder).isDirectory()) throw new Error(`${folder} is a file, not a folder.`);
  writing(path, () => accessSync(folder, constants.W_OK | constants.X_OK));
  return folder;
}

function checkSpace(folder: string): void {
  const { blocks, bavail, bfree, bsize, files, ffree } = statfsSync(folder);
  const free = (process.getuid?.() === 0 ? bfree : bavail) * bsize;
  // A file system that keeps no count reports a total of 0.
  if ((blocks > 0 && free < LEAST_BYTES) || (files > 0 && ffree === 0)) {
    throw new Error(`Cannot write to ${folder}: ${REASONS.ENOSPC}`);
  }
}

/** Throws unless the files can be written. Call it before any budget is spent. */
export function checkWritable(paths: Paths, force: boolean, inputs: Paths = []): void {
  const named = paths.filter((path) => path !== undefined);
  for (const path of named) {
    const folder = checkFolder(dirname(path));
    const found = writing(path, () => lstatSync(path, { throwIfNoEntry: false }));
    if (writing(path, () => statSync(path, { throwIfNoEntry: false }))?.isDirectory()) {
      throw new Error(`${path} is a folder. Name a file.`);
    }
    if (inputs.some((input) => input !== undefined && sameFile(path, input))) {
      throw new Error(`${path} is an input of this command. Choose another place for the output.`);
    }
    if (found && !force) {
      throw new Error(`${path} exists. Choose another place, or give --force to replace it.`);
    }
    if (!isStream(path)) checkSpace(found ? checkFolder(dirname(realPath(path))) : folder);
  }
  const places = named.map((path) => (isStream(path) ? resolve(path) : realPath(path)));
  if (new Set(places).size < places.length) {
    throw new Error('Two outputs have the same name. Give each its own.');
  }
  const taken = places.find((place) => places.some((other) => other.startsWith(place + sep)));
  if (taken) throw new Error(`${taken} is wanted both as a file and as a folder. Rename one.`);
}

/** Whether the file has these contents already, as it has if an interrupted command wrote it. */
export function holds(path: string, contents: string | Uint8Array): boolean {
  return existsSync(path) && !isStream(path) && readFileSync(path).equals(Buffer.from(contents));
}

/** Writes a file whole or not at all. One that it replaces keeps its permissions and its links. */
export function writeOutput(path: string, contents: string, force: boolean): void {
  writing(path, () => {
    if (isStream(path)) return writeFileSync(path, contents);
    if (holds(path, contents)) return;
    checkWritable([path], force);
    const place = realPath(path);
    const folder = dirname(place);
    mkdirSync(folder, { recursive: true });
    for (const name of readdirSync(folder)) {
      const isLeftover =
        name.replace(/\.[\da-f-]{36}(?=\.\w+$)/, '') === basename(place) + UNFINISHED;
      if (isLeftover) rmSync(join(folder, name), { force: true });
    }
    const mode = (statSync(place, { throwIfNoEntry: false })?.mode ?? 0o666) & 0o777;
    replaceFiles([{ path: place, contents, mode }]);
  });
}
