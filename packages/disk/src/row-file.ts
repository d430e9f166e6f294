// Version 1, little-endian:
//   head   "PRIVROWS", the version (uint32), the length of the JSON (uint32), the JSON
//   rows   for each: its values (4 bytes each), then their CRC-32, seeded with the row's index
//   tail   the number of rows (uint64), the SHA-256 of head and rows, the SHA-256 of head and
//          these two fields
import { createHash } from 'node:crypto';
import { fstatSync } from 'node:fs';
import { type DataSource, parseStored } from '@privgrad/core';
import type { RowFormat } from './codec';
import { readAt } from './files';
import { DamagedDataError, checkVersion } from './integrity';
import { ROW_FORMAT } from './schemas';

/** What a file of rows says about them. */
export interface RowFileFormat extends RowFormat, Pick<DataSource, 'layout'> {}

/** All of a file but its rows. */
interface Envelope {
  readonly head: Buffer;
  readonly format: RowFileFormat;
  readonly size: number;
  /** The SHA-256 of the head and the rows. */
  readonly digest: Buffer;
  readonly rowsBytes: number;
}

const MAGIC = 'PRIVROWS';
const VERSION = 1;
const FIXED_HEAD = 16;
const TAIL = 72;

/** The bytes before the rows. */
export function headOf(format: RowFileFormat): Buffer {
  const json = Buffer.from(JSON.stringify(format));
  const fixed = Buffer.alloc(FIXED_HEAD);
  fixed.write(MAGIC);
  fixed.writeUInt32LE(VERSION, 8);
  fixed.writeUInt32LE(json.length, 12);
  return Buffer.concat([fixed, json]);
}

/** The bytes after the rows. They come last so that a file can be written in one pass. */
export function tailOf(head: Buffer, size: bigint, digest: Buffer): Buffer {
  const fields = Buffer.concat([Buffer.alloc(8), digest]);
  fields.writeBigUInt64LE(size);
  return Buffer.concat([fields, createHash('sha256').update(head).update(fields).digest()]);
}

function formatOf(head: Buffer, path: string): RowFileFormat {
  let format: RowFileFormat;
  try {
    format = JSON.parse(head.subarray(FIXED_HEAD).toString());
  } catch {
    throw new DamagedDataError(path, 'its head is not JSON');
  }
  parseStored(ROW_FORMAT, format, (fault) => new DamagedDataError(path, fault));
  return format;
}

/** Reads and checks a file's head and tail. */
export function readEnvelope(file: number, path: string): Envelope {
  const stats = fstatSync(file);
  const read = (position: number, length: number): Buffer => {
    const bytes = Buffer.alloc(length);
    readAt(file, path, bytes, position);
    return bytes;
  };
  if (!stats.isFile() || stats.size < MAGIC.length || read(0, MAGIC.length).toString() !== MAGIC) {
    throw new Error(`${path} is not a file of rows. Convert the data with writeRows.`);
  }
  const fixed = read(0, FIXED_HEAD);
  checkVersion(path, fixed.readUInt32LE(8), VERSION);
  const headBytes = FIXED_HEAD + fixed.readUInt32LE(12);
  const rowsBytes = stats.size - headBytes - TAIL;
  if (rowsBytes < 0) throw new DamagedDataError(path, 'it ends too early');
  const [head, tail] = [read(0, headBytes), read(stats.size - TAIL, TAIL)];
  const [size, digest] = [tail.readBigUInt64LE(), tail.subarray(8, 40)];
  if (!tailOf(head, size, digest).equals(tail)) {
    throw new DamagedDataError(path, 'it was cut short, or its head or tail has changed');
  }
  return { head, format: formatOf(head, path), size: Number(size), digest, rowsBytes };
}
