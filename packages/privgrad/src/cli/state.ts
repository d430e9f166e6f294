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
import { type CheckpointStore, parseStored, withCode } from '@privgrad/core';
import { type Lock, UNFINISHED, lockFolder, replaceFiles } from '@privgrad/core/node';
import type { TableProgress } from '@privgrad/tables';
import * as v from 'valibot';
import { checkFolder, isInside, realPath, writeError, writing } from './files';
import { UsageError } from './flags';

/** What `job.json` holds. */
export interface JobState {
  readonly id: string;
  /** The note on the job's ledger entries, by which they are found again. */
  readonly note: string;
  /** SECRET: the schema's noise and the initial weights follow from it. */
  readonly key?: string;
  /** The real path of the lasting ledger. */
  readonly ledger?: string;
  /** Hashes of the data and of each flag. The keys, such as `--steps`, appear in messages. */
  readonly identity: Readonly<Record<string, string>>;
  /** The flags' values when the job began, so that a message can say what to undo. */
  readonly flags?: Readonly<Record<string, string>>;
  /** The keys of `identity` that a rerun may change, because no noise will be replayed on them. */
  readonly changeable?: readonly string[];
  /** Set after the ledger has the job's entries, and before anything is released. */
  readonly charged: boolean;
  readonly progress?: TableProgress;
  /** The files to publish, in base64, once the training is done. */
  readonly result?: Readonly<Record<string, string>>;
}

/** A state folder that this process has locked. */
export interface StateFolder {
  read(): JobState | undefined;
  write(job: JobState): void;
  /** Stores only the secret part of each checkpoint, so no file here can pass for a finished model. */
  checkpoints(job: JobState): CheckpointStore;
  /** Unlocks the folder, and leaves it for the next run. */
  release(): void;
  /** Deletes the folder. The job file goes last, so a rerun after a kill still finds the job. */
  remove(): void;
}

const FORMAT = { format: 'privgrad-job', version: 1 };
const TEXTS = v.record(v.string(), v.string());
const HEADER = v.object({
  format: v.literal(FORMAT.format),
  version: v.pipe(v.number(), v.integer(), v.minValue(1)),
});
const BODY = v.object({
  job: v.object({
    id: v.string(),
    note: v.string(),
    key: v.optional(v.string()),
    ledger: v.optional(v.string()),
    identity: TEXTS,
    flags: v.optional(TEXTS),
    changeable: v.optional(v.array(v.string())),
    charged: v.boolean(),
    progress: v.optional(v.object({ plan: v.object({ noiseMultiplier: v.number() }) })),
    result: v.optional(TEXTS),
  }),
  checksum: v.string(),
});

const SUFFIX = '.privgrad-state';
const JOB = 'job.json';
/** While a state folder is being deleted, its job file lies beside it with this suffix. */
const REMOVING = '.done';
const OWNER_ONLY = { folder: 0o700, file: 0o600 };
const LOCK_PATIENCE_MS = 300;
/** The time between checkpoints. Each one computes ε, which is too slow to do at every step. */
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
 * The path of a command's state folder. It is inside `--state` if that is given. Otherwise it is
 * beside `--out`, or beside the input if there is no `--out`; and if nothing can be written there, it
 * is in the user's XDG state folder. Jobs without `--out` are told apart by their `settings`.
 */
export function statePath(
  { out, state }: { readonly out?: string; readonly state?: string },
  input: string,
  settings?: unknown,
): string {
  const isFile = statSync(input, { throwIfNoEntry: false })?.isFile();
  const anchor = out !== undefined || isFile ? realPath(out ?? input) : resolve(input);
  const name = basename(anchor);
  const tag = sha256(JSON.stringify([anchor, out === undefined && settings])).slice(0, 12);
  const tagged = `${[...name].slice(0, LONGEST_NAME).join('')}-${tag}${SUFFIX}`;
  const isOutside = (place: string): boolean => out === undefined || !isInside(place, out);
  if (state !== undefined) {
    checkFolder(state);
    if (isOutside(state)) return join(realPath(state), tagged);
    throw new UsageError('--state holds secrets, so it must lie outside --out.');
  }
  const isPlain = out !== undefined && name.length <= LONGEST_NAME;
  const beside = join(dirname(anchor), isPlain ? name + SUFFIX : tagged);
  const own = process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state');
  const places = [...(out !== undefined || isFile ? [beside] : []), join(own, 'privgrad', tagged)];
  const place =
    places.find((one) => existsSync(one) || existsSync(one + REMOVING)) ??
    places.find((one) => isWritable(dirname(one)) && isOutside(one));
  if (place !== undefined) return place;
  throw new Error(`Cannot write to ${dirname(beside)}. Give --state, a folder for secret state.`);
}

function parse(path: string): JobState {
  const damaged = (fault: string): string =>
    `${path} is damaged: ${fault}. Restore it from a backup, or delete its folder to start a new ` +
    'run, which spends budget of its own.';
  const text = readFileSync(path, 'utf8');
  let json: { job: JobState };
  try {
    json = JSON.parse(text);
  } catch {
    // The parser's own error is not kept as the cause, since it may quote the secret key.
    throw withCode('PRIVGRAD_DAMAGED', new Error(damaged('it is not JSON')));
  }
  if (parseStored(HEADER, json, damaged).version > FORMAT.version) {
    const message = `${path} is from a newer privgrad. Upgrade to resume it.`;
    throw withCode('PRIVGRAD_NEWER_FORMAT', new Error(message));
  }
  const { checksum } = parseStored(BODY, json, damaged);
  // The checksum is of the job as it was stored, with its own order of fields and any unknown ones.
  if (checksum === sha256(JSON.stringify(json.job))) return json.job;
  throw withCode('PRIVGRAD_DAMAGED', new Error(damaged('it does not match its checksum')));
}

/** The job in a state folder, or the one that a kill left in the middle of its removal. */
export function readJob(place: string): JobState | undefined {
  const path = [join(place, JOB), place + REMOVING].find(existsSync);
  return path === undefined ? undefined : parse(path);
}

/** Makes the folder, readable by its owner alone, and locks it. */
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
          if (existsSync(join(place, JOB))) renameSync(join(place, JOB), place + REMOVING);
          rmSync(place, { recursive: true });
        } finally {
          lock.release();
        }
        rmSync(place + REMOVING, { force: true });
      }),
  };
}
