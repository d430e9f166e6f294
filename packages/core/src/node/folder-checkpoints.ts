import { chmodSync, existsSync, mkdirSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { CheckpointStore } from '../checkpoint/store';
import { type NewFile, UNFINISHED, replaceFiles } from './files';
import { lockFolder } from './lock';
import { modelFiles, stalePage } from './model-files';

const OWNER_ONLY = { folder: 0o700, file: 0o600 };
const LOCK_PATIENCE_MS = 60_000;

const checksumOf = (bytes?: Uint8Array): string => bytes?.subarray(-32).join() ?? '';

/**
 * Keeps a run's checkpoint in a folder: `public/` holds the model and its report, and `secret/`,
 * which only its owner can read, holds what resuming needs. Ctrl-C checkpoints and stops the run.
 */
export function folderCheckpoints(folder: string): CheckpointStore {
  const [published, secret] = ['public', 'secret'].map((part) => resolve(folder, part));
  const path = join(secret, 'checkpoint.bin');
  /** The end of the checkpoint that this store last read or wrote, which is its checksum. */
  let known = '';
  const stored = (): Buffer | undefined => (existsSync(path) ? readFileSync(path) : undefined);

  /** Two runs that share a folder would overwrite each other's key, and one could never resume. */
  function replaceOwn(files: readonly NewFile[], contents: Uint8Array): void {
    const lock = lockFolder(secret, LOCK_PATIENCE_MS);
    try {
      // The stored checkpoint must be the one that this run last saw, unless it has been deleted.
      const found = checksumOf(stored());
      if (!lock || (found !== '' && found !== known)) {
        throw new Error('another run is keeping its checkpoints there');
      }
      for (const part of [published, secret]) {
        const leftovers = readdirSync(part).filter((name) => name.endsWith(UNFINISHED));
        for (const name of leftovers) rmSync(join(part, name), { force: true });
      }
      for (const page of stalePage(published, files)) rmSync(join(published, page));
      replaceFiles(files);
      known = checksumOf(contents);
    } finally {
      lock?.release();
    }
  }

  return {
    name: folder,
    async load() {
      const bytes = stored();
      known = checksumOf(bytes);
      if (bytes) return bytes;
      if (!existsSync(join(published, 'privacy.json'))) return undefined;
      throw new Error(
        `${folder} holds a model but no secret part, so it cannot be resumed, and a new run would ` +
          'overwrite it. Choose another folder.',
      );
    },
    async save({ secret: contents, model, report }) {
      try {
        mkdirSync(published, { recursive: true });
        mkdirSync(secret, { recursive: true, mode: OWNER_ONLY.folder });
        chmodSync(secret, OWNER_ONLY.folder);
        const key = { path, contents, mode: OWNER_ONLY.file };
        replaceOwn([key, ...modelFiles(published, model, report)], contents);
      } catch (cause) {
        throw new Error(
          `Cannot write a checkpoint to ${folder}: ${(cause as Error).message}. The last one is ` +
            'whole; mend the cause and run again to resume from it.',
          { cause },
        );
      }
    },
    onInterrupt(stop) {
      // Only once: a second Ctrl-C ends the process at once.
      process.once('SIGINT', stop);
      return () => void process.off('SIGINT', stop);
    },
  };
}
