import { randomUUID } from 'node:crypto';
import { closeSync, fsyncSync, linkSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { bytesOf } from './codec';
import { DamagedDataError } from './integrity';

/** Private data is for its owner alone. */
export const OWNER_ONLY = { file: 0o600, folder: 0o700 } as const;

/** A name beside `path`, for a draft that is renamed once it is whole. */
export function draftOf(path: string): string {
  return `${path}.${randomUUID()}.partial`;
}

/** Waits until a file, or a folder's list of names, is on the disk. */
export function sync(path: string, kind: 'file' | 'folder'): void {
  if (kind === 'folder' && process.platform === 'win32') return;
  const file = openSync(path, kind === 'file' ? 'r+' : 'r');
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

/** Writes a whole file unless there is one, and says whether it did. Of two rivals, one wins. */
export function createOnce(path: string, text: string): boolean {
  const draft = draftOf(path);
  try {
    writeFileSync(draft, text, { mode: OWNER_ONLY.file });
    sync(draft, 'file');
    linkSync(draft, path);
    sync(dirname(path), 'folder');
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Fills `into` from a position in an open file. */
export function readAt(file: number, path: string, into: ArrayBufferView, position: number): void {
  const bytes = bytesOf(into);
  for (let done = 0; done < bytes.length;) {
    const read = readSync(file, bytes, done, bytes.length - done, position + done);
    if (read === 0) throw new DamagedDataError(path, 'it ends too early');
    done += read;
  }
}
