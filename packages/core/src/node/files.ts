import { randomUUID } from 'node:crypto';
import { closeSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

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

/** Writes all the files before it replaces any, so that a full disk changes nothing. */
export function replaceFiles(files: readonly NewFile[]): void {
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
