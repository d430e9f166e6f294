import { hasCode, withCode } from '@privgrad/core';
import { decode, readBytes } from './decode';

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file.',
  EISDIR: 'it is a folder.',
  EACCES: 'permission is denied.',
};
const KEPT_CODES = ['PRIVGRAD_DAMAGED', 'PRIVGRAD_NEWER_FORMAT'] as const;

/** Runs `read`, and names the file in any error. */
export function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const error = new Error(`Cannot read ${path}: ${REASONS[code] ?? message}`, { cause });
    const kept = KEPT_CODES.find((each) => hasCode(cause, each));
    throw kept ? withCode(kept, error) : error;
  }
}

/**
 * Reads a JSON file, in any form that a table may have (with a byte-order mark, as UTF-16, or
 * gzipped), and gives its contents to `parse`. Every error names the file.
 */
export function readJsonFile<T>(path: string, parse: (json: unknown) => T): T {
  return reading(path, () => parse(JSON.parse(decode(readBytes(path)))));
}
