import { createHash } from 'node:crypto';
import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { checkOptions } from '@privgrad/core';
import { type Codec, type RowBlocks, bytesOf, codecOf } from './codec';
import { OWNER_ONLY, draftOf, sync } from './files';
import { checksum } from './integrity';
import { type RowFileFormat, headOf, tailOf } from './row-file';

const BUFFER_WORDS = 2 ** 18;

/** The rows with their checksums, in pieces that share one buffer. */
async function* recordsOf({ encode, width }: Codec, blocks: RowBlocks): AsyncGenerator<Int32Array> {
  const buffer = new Int32Array(Math.ceil(BUFFER_WORDS / (width + 1)) * (width + 1));
  let [used, row] = [0, 0];
  for await (const block of blocks) {
    const words = encode(block);
    for (let from = 0; from < words.length; from += width) {
      for (let i = 0; i < width; i++) buffer[used++] = words[from + i];
      buffer[used++] = checksum(words, from, width, row++);
      if (used === buffer.length) {
        yield buffer;
        used = 0;
      }
    }
  }
  yield buffer.subarray(0, used);
}

/**
 * Streams rows into a file that `openRows` reads, and gives their number. The file appears only
 * once it is whole, and only its owner can read it.
 */
export async function writeRows(
  path: string,
  format: RowFileFormat,
  blocks: RowBlocks,
): Promise<number> {
  checkOptions('The format', format, ['inputs', 'targets', 'weighted', 'layout']);
  const codec = codecOf(format);
  const head = headOf({ ...codec.format, layout: format.layout });
  const hash = createHash('sha256').update(head);
  const draft = draftOf(path);
  const file = await open(draft, 'wx', OWNER_ONLY.file);
  try {
    let size = 0;
    await file.appendFile(head);
    for await (const records of recordsOf(codec, blocks)) {
      hash.update(bytesOf(records));
      await file.appendFile(bytesOf(records));
      size += records.length / (codec.width + 1);
    }
    if (size === 0) throw new Error(`There were no rows to write to ${path}.`);
    await file.appendFile(tailOf(head, BigInt(size), hash.digest()));
    await file.sync();
    await file.close();
    await rename(draft, path);
    sync(dirname(path), 'folder');
    return size;
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}
