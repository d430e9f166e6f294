import { chmodSync, existsSync, mkdirSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { CheckpointStore } from '../checkpoint/store';
import { UNFINISHED, replaceFiles } from './files';
import { modelFiles } from './model-files';

const OWNER_ONLY = { folder: 0o700, file: 0o600 };

/**
 * Keeps a run's checkpoint in a folder: `public/` holds the model and its report, and `secret/`,
 * which only its owner can read, holds what resuming needs. Ctrl-C checkpoints and stops the run.
 */
export function folderCheckpoints(folder: string): CheckpointStore {
  const [published, secret] = ['public', 'secret'].map((part) => resolve(folder, part));
  const path = join(secret, 'checkpoint.bin');
  return {
    name: folder,
    async load() {
      if (existsSync(path)) return readFileSync(path);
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
        for (const part of [published, secret]) {
          const leftovers = readdirSync(part).filter((name) => name.endsWith(UNFINISHED));
          for (const name of leftovers) rmSync(join(part, name), { force: true });
        }
        replaceFiles([
          { path, contents, mode: OWNER_ONLY.file },
          ...modelFiles(published, model, report),
        ]);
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
