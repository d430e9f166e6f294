// The secret folder in which an unfinished command keeps what it needs to resume.
import { createHash } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import type { CheckpointStore } from '@privgrad/core';
import { type Lock, UNFINISHED, lockFolder, replaceFiles } from '@privgrad/core/node';
import type { TableProgress } from '@privgrad/tables';
import { checkFolder, isInside, realPlace, writeError, writing } from './files';
import { UsageError } from './flags';

/** What `job.json` holds. */
export interface JobState {
  readonly id: string;
  /** Marks the job's lines on the ledger. */
  readonly note: string;
  /** SECRET: the schema's noise and the initial weights follow from it. */
  readonly key?: string;
  /** The real path of the lasting ledger. */
  readonly ledger?: string;
  /** Hashes of the data and the flags, by what a message calls them. */
  readonly identity: Readonly<Record<string, string>>;
  /** The flags' values when the job began, so that a message can say what to undo. */
  readonly flags?: Readonly<Record<string, string>>;
  /** The parts of the identity that may still change, since no unused noise is tied to them. */
  readonly changeable?: readonly string[];
  /** Set after the ledger has the job's lines, and before anything is released. */
  readonly charged: boolean;
  readonly progress?: TableProgress;
  /** The files to publish, in base64, once the training is done. */
  readonly result?: Readonly<Record<string, string>>;
}

/** A state folder that this process has locked. */
export interface StateFolder {
  read(): JobState | undefined;
  write(job: JobState): void;
  /** Keeps the secret part of the job's checkpoints, and nothing that looks fit to publish. */
  checkpoints(job: JobState): CheckpointStore;
  /** Unlocks the folder, and leaves it for the next run. */
  release(): void;
  /** Deletes it. Until the very last operation, a rerun still finds the job. */
  remove(): void;
}

const FORMAT = { format: 'privgrad-job', version: 1 };
const [SUFFIX, JOB, LEAVING] = ['.privgrad-state', 'job.json', '.done'];
const OWNER_ONLY = { folder: 0o700, file: 0o600 };
const LOCK_PATIENCE_MS = 300;
/** A checkpoint also computes ε, so it is not free. */
const CHECKPOINT_SECONDS = 3;
const LONGEST_NAME = 40;

export const sha256 = (data: string | Uint8Array): string =>
  createHash('sha256').update(data).digest('hex');

function isWritable(folder: string): boolean {
  try {
    checkFolder(folder);
    return true;
  } catch {
    return false;
  }
}

/**
 * The state folder of a command: in `--state`, or else beside `--out` (without one, beside the
 * input) or, if nothing can be written there, among the user's own state. Jobs without `--out` are
 * told apart by their `settings`.
 */
export function statePlace(
  { out, state }: { readonly out?: string; readonly state?: string },
  input: string,
  settings?: unknown,
): string {
  const isFile = statSync(input, { throwIfNoEntry: false })?.isFile();
  const anchor = out !== undefined || isFile ? realPlace(out ?? input) : resolve(input);
  const name = basename(anchor);
  const tag = sha256(JSON.stringify([anchor, out === undefined && settings])).slice(0, 12);
  const tagged = `${[...name].slice(0, LONGEST_NAME).join('')}-${tag}${SUFFIX}`;
  const isOutside = (place: string): boolean => out === undefined || !isInside(place, out);
  if (state !== undefined) {
    checkFolder(state);
    if (isOutside(state)) return join(realPlace(state), tagged);
    throw new UsageError('--state holds secrets, so it must lie outside --out.');
  }
  const isPlain = out !== undefined && name.length <= LONGEST_NAME;
  const beside = join(dirname(anchor), isPlain ? name + SUFFIX : tagged);
  const own = process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state');
  const places = [...(out !== undefined || isFile ? [beside] : []), join(own, 'privgrad', tagged)];
  const place =
    places.find((one) => existsSync(one) || existsSync(one + LEAVING)) ??
    places.find((one) => isWritable(dirname(one)) && isOutside(one));
  if (place !== undefined) return place;
  throw new Error(`Cannot write to ${dirname(beside)}. Give --state, a folder for secret state.`);
}

function parse(path: string): JobState {
  const text = readFileSync(path, 'utf8');
  let stored: Partial<typeof FORMAT & { job: JobState; checksum: string }> | undefined;
  try {
    stored = JSON.parse(text);
  } catch {
    stored = undefined;
  }
  if (stored?.format === FORMAT.format && stored.version! > FORMAT.version) {
    throw new Error(`${path} is from a newer privgrad. Upgrade to resume it.`);
  }
  if (stored?.job && stored.checksum === sha256(JSON.stringify(stored.job))) return stored.job;
  throw new Error(
    `${path} is damaged. Restore it from a backup, or delete its folder to start a new run, ` +
      'which spends budget of its own.',
  );
}

/** The job in a state folder, or the one that a kill left in the middle of its removal. */
export function readJob(place: string): JobState | undefined {
  const path = [join(place, JOB), place + LEAVING].find(existsSync);
  return path === undefined ? undefined : parse(path);
}

/** Makes the folder, for its owner's eyes only, and locks it. */
function claim(place: string): Lock {
  let lock: Lock | undefined;
  try {
    mkdirSync(dirname(place), { recursive: true });
    mkdirSync(place, { recursive: true, mode: OWNER_ONLY.folder });
    chmodSync(place, OWNER_ONLY.folder);
    lock = lockFolder(place, LOCK_PATIENCE_MS);
  } catch (cause) {
    const { message } = writeError(place, cause) as Error;
    throw new Error(`${message} A new run can keep its state elsewhere, with --state.`, { cause });
  }
  if (lock) return lock;
  throw new Error(`Another privgrad is at work in ${place}. Wait for it to end, or stop it.`);
}

/** Makes or opens a state folder, for this process alone. */
export function openState(place: string): StateFolder {
  const lock = claim(place);
  const store = (name: string, contents: string | Uint8Array): void =>
    writing(place, () => {
      if (!lock.held()) throw new Error(`${place} was deleted, or taken by another privgrad.`);
      for (const leftover of readdirSync(place).filter((one) => one.endsWith(UNFINISHED))) {
        rmSync(join(place, leftover), { force: true });
      }
      replaceFiles([{ path: join(place, name), contents, mode: OWNER_ONLY.file }]);
    });
  return {
    read: () => readJob(place),
    write(job) {
      if (!existsSync(join(place, '.gitignore'))) store('.gitignore', '*\n');
      store(JOB, JSON.stringify({ ...FORMAT, job, checksum: sha256(JSON.stringify(job)) }));
    },
    checkpoints({ id }) {
      const name = `checkpoint-${id}.bin`;
      const path = join(place, name);
      return {
        name: place,
        seconds: CHECKPOINT_SECONDS,
        load: async () => (existsSync(path) ? readFileSync(path) : undefined),
        save: async ({ secret }) => store(name, secret),
      };
    },
    release: () => lock.release(),
    remove: () =>
      writing(place, () => {
        if (!lock.held()) return;
        try {
          if (existsSync(join(place, JOB))) renameSync(join(place, JOB), place + LEAVING);
          rmSync(place, { recursive: true });
        } finally {
          lock.release();
        }
        rmSync(place + LEAVING, { force: true });
      }),
  };
}
