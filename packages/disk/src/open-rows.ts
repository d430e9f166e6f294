import { createHash } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import type { DataSource, Examples } from '@privgrad/core';
import { bytesOf, codecOf } from './codec';
import { readAt } from './files';
import { DamagedDataError, checksum } from './integrity';
import { readEnvelope } from './row-file';

/** Rows that stay on disk until a batch needs them. */
export interface RowFile extends DataSource {
  read(rows: readonly number[]): Examples;
  /** The SHA-256 of the contents, as the writer stored it. It is as secret as the data. */
  fingerprint(): string;
  /** Reads the whole file, and throws if any of it is damaged. A run checks only what it reads. */
  verify(): void;
  close(): void;
}

const SCAN_WORDS = 2 ** 18;

function rowFileOf(file: number, path: string): RowFile {
  const { head, format, size, digest, rowsBytes } = readEnvelope(file, path);
  const { width, decode, format: spec } = codecOf(format);
  const stride = width + 1;
  if (rowsBytes !== 4 * stride * size) {
    throw new DamagedDataError(path, `its length does not fit its ${size} rows`);
  }
  let closed = false;

  /** Reads consecutive rows, and gives the first that is damaged, if any. */
  function load(first: number, words: Int32Array): number | undefined {
    // The number of a closed file may by now be that of another.
    if (closed) throw new Error(`${path} has been closed. Open it again.`);
    readAt(file, path, words, head.length + 4 * stride * first);
    for (let from = 0, row = first; from < words.length; from += stride, row++) {
      if (checksum(words, from, width, row) !== words[from + width]) return row;
    }
    return undefined;
  }

  return {
    ...spec,
    size,
    layout: format.layout,
    fingerprint: () => digest.toString('hex'),
    read(rows) {
      // Which rows a batch holds is secret, so neither message names one.
      if (!rows.every((row) => Number.isInteger(row) && row >= 0 && row < size)) {
        throw new RangeError(`The rows of ${path} are numbered from 0 to ${size - 1}.`);
      }
      const words = new Int32Array(rows.length * stride);
      for (let from = 0, to = 1; from < rows.length; from = to++) {
        while (rows[to] === rows[to - 1] + 1) to++;
        if (load(rows[from], words.subarray(from * stride, to * stride)) !== undefined) {
          throw new DamagedDataError(path, 'a row fails its checksum (verify() says which)');
        }
      }
      return decode(
        words,
        rows.map((_, i) => i * stride),
      );
    },
    verify() {
      const hash = createHash('sha256').update(head);
      const count = Math.ceil(SCAN_WORDS / stride);
      const buffer = new Int32Array(count * stride);
      for (let first = 0; first < size; first += count) {
        const words = buffer.subarray(0, Math.min(count, size - first) * stride);
        const row = load(first, words);
        if (row !== undefined) throw new DamagedDataError(path, `row ${row} fails its checksum`);
        hash.update(bytesOf(words));
      }
      if (!hash.digest().equals(digest)) throw new DamagedDataError(path, 'its rows have changed');
    },
    close() {
      if (!closed) closeSync(file);
      closed = true;
    },
  };
}

/** Opens a file from `writeRows` as a data source. Its memory does not grow with the file. */
export function openRows(path: string): RowFile {
  const file = openSync(path, 'r');
  try {
    return rowFileOf(file, path);
  } catch (error) {
    closeSync(file);
    throw error;
  }
}
