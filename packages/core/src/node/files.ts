import { randomUUID } from 'node:crypto';
import {
  closeSync,
  copyFileSync,
  existsSync,
  fsyncSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { lockFolder } from './lock';

/** Ends the name of a file that is still being written. */
export const UNFINISHED = '.unfinished';

/** Writes beside `path`, all the way to the disk, and gives the name that it used. */
export function writeBeside(path: string, contents: string | Uint8Array, mode: number): string {
  const temporary = `${path}.${randomUUID()}${UNFINISHED}`;
  const file = openSync(temporary, 'wx', mode);
  try {
    writeFileSync(file, contents);
    fsyncSync(file);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  } finally {
    closeSync(file);
  }
  return temporary;
}

/** Makes a folder's new names survive a loss of power. Windows has no such call. */
export function syncFolder(folder: string): void {
  if (process.platform === 'win32') return;
  const handle = openSync(folder, 'r');
  try {
    fsyncSync(handle);
  } finally {
    closeSync(handle);
  }
}

/** A file to be written. */
export interface NewFile {
  readonly path: string;
  readonly contents: string | Uint8Array;
  readonly mode: number;
}

/** Holds `old/`, `new/` and the link `current` to one of them, while a folder's files change. */
const STAGE = `.privgrad${UNFINISHED}`;
const LOCK_PATIENCE_MS = 60_000;
const NO_LINKS = ['EPERM', 'EACCES', 'ENOSYS', 'ENOTSUP', 'EOPNOTSUPP'];

/** Writes all the files before it replaces any, so that a full disk changes nothing. */
function renameEach(files: readonly NewFile[]): void {
  const written: string[] = [];
  try {
    for (const { path, contents, mode } of files) written.push(writeBeside(path, contents, mode));
    files.forEach(({ path }, i) => {
      renameSync(written[i], path);
      syncFolder(dirname(path));
    });
  } finally {
    for (const temporary of written) rmSync(temporary, { force: true });
  }
}

/**
 * Cleans up after `switchByLink`, finished or not: each link is replaced by the file that it points
 * to.
 */
function clearStage(folder: string): void {
  if (!existsSync(join(folder, STAGE))) return;
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const [path, shown] = [join(folder, entry.name), join(STAGE, 'current', entry.name)];
    if (!entry.isSymbolicLink() || readlinkSync(path) !== shown) continue;
    if (existsSync(join(folder, shown))) renameSync(join(folder, shown), path);
    else rmSync(path);
  }
  syncFolder(folder);
  rmSync(join(folder, STAGE), { recursive: true });
}

/** Makes a symbolic link, and says whether the file system has them. */
function tryLink(target: string, path: string): boolean {
  if (process.platform === 'win32') return false;
  try {
    symlinkSync(target, path);
    return true;
  } catch (error) {
    if (NO_LINKS.includes((error as NodeJS.ErrnoException).code ?? '')) return false;
    throw error;
  }
}

function keepCopy(path: string, copy: string): void {
  try {
    linkSync(realpathSync(path), copy);
  } catch {
    copyFileSync(path, copy);
  }
}

/**
 * Switches several files at once. Each name first becomes a link into `current`, which points to
 * copies of the old files. One atomic rename then points `current` at the new files.
 */
function switchByLink(folder: string, names: readonly string[]): void {
  const stage = join(folder, STAGE);
  const next = join(stage, 'next');
  mkdirSync(join(stage, 'old'));
  for (const name of names) {
    if (existsSync(join(folder, name))) keepCopy(join(folder, name), join(stage, 'old', name));
  }
  for (const part of ['old', 'new', '.']) syncFolder(join(stage, part));
  for (const name of names) {
    symlinkSync(join(STAGE, 'current', name), next);
    renameSync(next, join(folder, name));
  }
  syncFolder(folder);
  symlinkSync('new', next);
  renameSync(next, join(stage, 'current'));
  syncFolder(stage);
}

/** Without links, all the old files go before a new one comes, so that the two never mix. */
function switchInTurn(folder: string, names: readonly string[]): void {
  for (const name of [...names].reverse()) rmSync(join(folder, name), { force: true });
  syncFolder(folder);
  for (const name of names) {
    const written = join(folder, STAGE, 'new', name);
    if (existsSync(written)) renameSync(written, join(folder, name));
  }
}

/**
 * Replaces some files of one folder and removes the `obsolete` names, leaving its other files.
 *
 * Guarantee: whenever this fails or is killed, the names show all the old files or all the new
 * ones. On a file system without symbolic links a kill may leave only the first few of either.
 */
function replaceTogether(
  folder: string,
  files: readonly NewFile[],
  obsolete: readonly string[],
): void {
  const names = [...files.map(({ path }) => basename(path)), ...obsolete];
  for (const path of names.map((name) => join(folder, name))) {
    if (lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) {
      throw new Error(`${path} is a folder, so it cannot be replaced. Move it away.`);
    }
  }
  const lock = lockFolder(folder, LOCK_PATIENCE_MS);
  if (!lock) throw new Error(`Another process is writing to ${folder}. Wait for it to end.`);
  try {
    clearStage(folder);
    const staged = join(folder, STAGE, 'new');
    mkdirSync(staged, { recursive: true });
    for (const { path, contents, mode } of files) {
      const file = join(staged, basename(path));
      renameSync(writeBeside(file, contents, mode), file);
    }
    if (tryLink('old', join(folder, STAGE, 'current'))) switchByLink(folder, names);
    else switchInTurn(folder, names);
  } finally {
    try {
      clearStage(folder);
    } finally {
      lock.release();
    }
  }
}

/**
 * Replaces files so that a full disk changes nothing. Several files of one folder change together,
 * even across a kill, and the `obsolete` names in it go with them. Others change one at a time.
 */
export function replaceFiles(files: readonly NewFile[], obsolete: readonly string[] = []): void {
  const folders = [...new Set(files.map(({ path }) => dirname(path)))];
  const together = files.length + obsolete.length > 1 && folders.length === 1;
  if (together) replaceTogether(folders[0], files, obsolete);
  else renameEach(files);
}
