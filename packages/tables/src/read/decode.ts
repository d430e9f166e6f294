import { closeSync, openSync, readSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';

/** The most bytes in a table, before and after unpacking. */
export const MAX_BYTES = 2 ** 27;
const CHUNK = 2 ** 20;

const tooLarge = (): Error =>
  new Error(
    `it is larger than ${MAX_BYTES / 2 ** 20} MiB, the limit for a table. Leave out columns, or ` +
      'train from a row file with the library.',
  );

/** Reads in pieces, so that the limit also holds for a pipe, which has no size. */
export function readBytes(path: string): Buffer {
  const file = openSync(path, 'r');
  try {
    const pieces: Buffer[] = [];
    const piece = Buffer.allocUnsafe(CHUNK);
    for (let size = 0, read; (read = readSync(file, piece)) > 0;) {
      if ((size += read) > MAX_BYTES) throw tooLarge();
      pieces.push(Buffer.from(piece.subarray(0, read)));
    }
    return Buffer.concat(pieces);
  } finally {
    closeSync(file);
  }
}

const startsWith = (bytes: Uint8Array, ...mark: number[]): boolean =>
  mark.every((byte, i) => bytes[i] === byte);

function unpack(bytes: Uint8Array): Uint8Array {
  if (!startsWith(bytes, 0x1f, 0x8b)) return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_BYTES });
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge();
    throw new Error('it is a damaged or incomplete gzip file. Copy it again.', { cause });
  }
}

function markedEncoding(bytes: Uint8Array): string | undefined {
  if (startsWith(bytes, 0xef, 0xbb, 0xbf)) return 'utf-8';
  if (startsWith(bytes, 0xff, 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
  if (startsWith(bytes, 0xfe, 0xff) || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be';
  return undefined;
}

function decodeAs(bytes: Uint8Array, encoding: string): string {
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(encoding, { fatal: true });
  } catch (cause) {
    throw new Error(`--encoding ${encoding} is not known. Try windows-1252 or utf-8.`, { cause });
  }
  try {
    // Without `stream`, some versions of Node read windows-1252 as Latin-1 and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (cause) {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf('\uFFFD')).split('\n').length;
    throw new Error(
      `line ${line} is not ${encoding} text. If the file is in a Windows code page, name it: ` +
        '--encoding windows-1252 (Western), windows-1250, windows-1251, shift_jis, gbk…',
      { cause },
    );
  }
}

/**
 * The text of a file, with \n for line ends. Only its first bytes and `encoding` choose the
 * encoding: a guess from the content would let one row change how all the others are read.
 */
export function decode(packed: Uint8Array, encoding = 'utf-8'): string {
  const bytes = unpack(packed);
  if (startsWith(bytes, 0x50, 0x4b, 3, 4) || startsWith(bytes, 0xd0, 0xcf, 0x11, 0xe0)) {
    throw new Error('it is a workbook or a zip archive. Save the sheet as CSV.');
  }
  const text = decodeAs(bytes, markedEncoding(bytes) ?? encoding);
  if (text.includes('\0')) throw new Error('it is not text in UTF-8 or UTF-16. Save it as CSV.');
  const ended = text.endsWith('\x1a') ? text.slice(0, -1) : text;
  return ended.replace(/\r\r\n|\r\n?/g, '\n');
}
