import { type ErrorCode, withCode } from '@privgrad/core';

/** Thrown for stored data that is not as it was written. The file is left as it is. */
export class DamagedDataError extends Error {
  override readonly name = 'DamagedDataError';
  readonly code?: string = 'PRIVGRAD_DAMAGED' satisfies ErrorCode;

  constructor(path: string, how: string, remedy = 'Restore it, or write it again.') {
    super(`${path} is damaged: ${how}. ${remedy}`);
  }
}

/** Refuses any version of a format but the known one. */
export function checkVersion(path: string, version: number, known: number): void {
  if (version < known) throw new DamagedDataError(path, `it has format version ${version}`);
  if (version > known) {
    const message = `${path} has format version ${version}, and this release reads version ${known}.`;
    throw withCode('PRIVGRAD_NEWER_FORMAT', new Error(`${message} Upgrade privgrad.`));
  }
}

// zlib.crc32 is missing from early Node 20, and costs more to call than a short row does to check.
const TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xedb88320 : crc >>> 1;
  return crc;
});

/** The CRC-32 of some words, continuing from `seed`. A row's seed is its place, so a move shows. */
export function checksum(words: Int32Array, from: number, count: number, seed: number): number {
  let crc = ~seed;
  for (let i = from; i < from + count; i++) {
    crc ^= words[i];
    for (let byte = 0; byte < 4; byte++) crc = TABLE[crc & 255] ^ (crc >>> 8);
  }
  return ~crc;
}
