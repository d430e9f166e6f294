import { bytesToHex, concatBytes, utf8ToBytes } from '@noble/hashes/utils';
import { withCode } from '../contracts/errors';
import type { Named } from '../contracts/values';
import type { Names } from '../model/borrowed-names';
import type { StoredPlan } from '../plan/plan-run';
import { bytesOf, digest, pack, unpack } from './binary';
import type { Snapshot } from './snapshot';

/** The id and secret key that let another process continue the same run. */
export interface Origin {
  /** The id of its line on the ledger. */
  readonly id: string;
  /** SECRET: all sampling and noise follow from the key and the stream number. */
  readonly key: Uint8Array;
  readonly stream: number;
  readonly seeded: boolean;
}

/** What lets a run go on in a model that was built again, and so has other names. */
export interface Naming {
  /** The model's names when the run began. Plugins' state goes by them. */
  readonly names: Names;
  /** As {@link Saved.identity}, but the same for every build of the model. */
  readonly identity: Named<string>;
}

/** The secret part of a checkpoint. */
export interface Saved {
  readonly origin: Origin;
  /** Hashes of the data and the settings, by what a message calls them. */
  readonly identity: Named<string>;
  /** Older checkpoints of version 1 lack it. */
  readonly naming?: Naming;
  readonly plan: StoredPlan;
  /**
   * Dropout masks depend on the chunk size, so a resumed run keeps it even if the default has
   * changed.
   */
  readonly chunkSize?: number;
  /** The run's caveats. They still apply if it resumes without the option that caused them. */
  readonly caveats?: readonly string[];
  /** Set if the ledger refused the run. It released nothing, and is not resumed. */
  readonly refused?: true;
  readonly snapshot: Snapshot;
}

const MAGIC = 'privgrad checkpoint\n';
const VERSION = 1;
const HEADER_BYTES = MAGIC.length + 4;
const CHECKSUM_BYTES = 32;

/** The magic line, the version (32 bits, little-endian), the packed contents, and their SHA-256. */
export async function encodeCheckpoint(saved: Saved): Promise<Uint8Array> {
  const body = concatBytes(utf8ToBytes(MAGIC), bytesOf(Uint32Array.of(VERSION)), pack(saved));
  return concatBytes(body, await digest(body));
}

/** Reads a checkpoint, or says why it cannot. */
export async function decodeCheckpoint(bytes: Uint8Array, name: string): Promise<Saved> {
  const ours =
    bytes.length >= HEADER_BYTES + CHECKSUM_BYTES &&
    new TextDecoder().decode(bytes.subarray(0, MAGIC.length)) === MAGIC;
  const body = bytes.subarray(0, -CHECKSUM_BYTES);
  if (!ours || bytesToHex(await digest(body)) !== bytesToHex(bytes.subarray(-CHECKSUM_BYTES))) {
    throw withCode(
      'PRIVGRAD_DAMAGED',
      new Error(
        `The checkpoint ${name} is damaged, or is not a checkpoint. It was left as it is. Restore it ` +
          'from a backup, or train anew elsewhere: what the first run released then costs extra.',
      ),
    );
  }
  if (new DataView(bytes.buffer, bytes.byteOffset).getUint32(MAGIC.length, true) > VERSION) {
    throw withCode(
      'PRIVGRAD_NEWER_FORMAT',
      new Error(`The checkpoint ${name} is from a newer privgrad. Upgrade to resume it.`),
    );
  }
  return unpack(body.subarray(HEADER_BYTES));
}
