import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex, concatBytes, utf8ToBytes } from '@noble/hashes/utils';

const ARRAYS = { Float32Array, Int32Array, Uint8Array };
const LENGTH_BYTES = 4;

interface ArrayMark {
  readonly $array: keyof typeof ARRAYS;
  readonly from: number;
  readonly to: number;
}

/** The bytes under a typed array, not copied. */
export function bytesOf(view: ArrayBufferView): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
}

/** SHA-256, by the platform where it offers that: it is several times as fast. */
export async function digest(bytes: Uint8Array): Promise<Uint8Array> {
  if (!crypto.subtle) return sha256(bytes);
  return new Uint8Array(await crypto.subtle.digest('SHA-256', bytes as BufferSource));
}

/** Packs plain data, typed arrays and non-finite numbers: a length, JSON, then the arrays' bytes. */
export function pack(value: unknown): Uint8Array {
  const blocks: Uint8Array[] = [];
  let to = 0;
  const json = JSON.stringify(value, (_key, item: unknown) => {
    if (typeof item === 'number' && !Number.isFinite(item)) return { $number: String(item) };
    if (!ArrayBuffer.isView(item)) return item;
    blocks.push(bytesOf(item));
    to += item.byteLength;
    return { $array: item.constructor.name, from: to - item.byteLength, to };
  });
  const text = utf8ToBytes(json);
  return concatBytes(bytesOf(Uint32Array.of(text.length)), text, ...blocks);
}

/** Undoes {@link pack}. */
export function unpack<T>(bytes: Uint8Array): T {
  const start = LENGTH_BYTES + new DataView(bytes.buffer, bytes.byteOffset).getUint32(0, true);
  const json = new TextDecoder().decode(bytes.subarray(LENGTH_BYTES, start));
  return JSON.parse(json, (_key, item: (ArrayMark & { $number?: string }) | null) => {
    if (item?.$number !== undefined) return Number(item.$number);
    if (item?.$array === undefined) return item;
    const copy = new Uint8Array(bytes.subarray(start + item.from, start + item.to));
    return new ARRAYS[item.$array](copy.buffer);
  });
}

/** A hash of anything that {@link pack} takes. */
export async function hashOf(value: unknown): Promise<string> {
  return bytesToHex(await digest(pack(value)));
}
