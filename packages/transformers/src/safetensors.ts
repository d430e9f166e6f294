import { parseStored, withCode } from '@privgrad/core';
import * as v from 'valibot';

/** A tensor as a safetensors file holds it. */
export interface StoredTensor {
  readonly dtype: string;
  readonly shape: readonly number[];
  readonly bytes: Uint8Array;
}

const LENGTH_BYTES = 8;
const FLOAT_BYTES: Readonly<Record<string, number>> = { F32: 4, F16: 2, BF16: 2 };

const COUNT = v.pipe(v.number(), v.integer(), v.minValue(0));
const TENSORS = v.record(
  v.string(),
  v.object({ dtype: v.string(), shape: v.array(COUNT), data_offsets: v.tuple([COUNT, COUNT]) }),
);

function damaged(name: string, why: string): Error {
  const message = `${name} is cut short or is not a safetensors file: ${why}. Fetch it again.`;
  return withCode('PRIVGRAD_DAMAGED', new Error(message));
}

/** The tensors of a file, by name, as views of its bytes. */
export function parseSafetensors(file: Uint8Array, name: string): Map<string, StoredTensor> {
  if (file.length < LENGTH_BYTES) throw damaged(name, 'it has no header');
  const start =
    LENGTH_BYTES + Number(new DataView(file.buffer, file.byteOffset).getBigUint64(0, true));
  if (start > file.length) throw damaged(name, 'its header is longer than the file');
  let header: Record<string, unknown>;
  try {
    header = JSON.parse(new TextDecoder().decode(file.subarray(LENGTH_BYTES, start)));
    delete header.__metadata__;
  } catch {
    throw damaged(name, 'its header is not JSON');
  }
  const entries = parseStored(TENSORS, header, (fault) => damaged(name, fault));
  const tensors = new Map<string, StoredTensor>();
  for (const [key, { dtype, shape, data_offsets: offsets }] of Object.entries(entries)) {
    const [from, to] = offsets;
    if (from > to || start + to > file.length) {
      throw damaged(name, `the tensor ${key} lies outside it`);
    }
    if (
      dtype in FLOAT_BYTES &&
      shape.reduce((n, size) => n * size, FLOAT_BYTES[dtype]) !== to - from
    ) {
      throw damaged(name, `the tensor ${key} has the wrong length`);
    }
    tensors.set(key, { dtype, shape, bytes: file.subarray(start + from, start + to) });
  }
  return tensors;
}

function fromHalf(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
  const special = fraction === 0 ? Infinity : NaN;
  const size =
    exponent === 0
      ? fraction * 2 ** -14
      : exponent === 31
        ? special
        : (1 + fraction) * 2 ** (exponent - 15);
  return bits >> 15 ? -size : size;
}

/** A copy of a tensor's values. */
export function floatsOf({ dtype, bytes }: StoredTensor, name: string): Float32Array {
  // The copy is aligned, which the file's bytes need not be.
  const { buffer } = new Uint8Array(bytes);
  if (dtype === 'F32') return new Float32Array(buffer);
  if (dtype === 'F16') return Float32Array.from(new Uint16Array(buffer), fromHalf);
  if (dtype === 'BF16')
    return new Float32Array(Uint32Array.from(new Uint16Array(buffer), (bits) => bits << 16).buffer);
  throw new Error(`The tensor ${name} is ${dtype}. Use a model stored as F32, F16 or BF16.`);
}

/** The bytes of a safetensors file. */
export function serializeSafetensors(tensors: ReadonlyMap<string, StoredTensor>): Uint8Array {
  let end = 0;
  const entries = [...tensors].map(([key, { dtype, shape, bytes }]) => [
    key,
    { dtype, shape, data_offsets: [end, (end += bytes.length)] },
  ]);
  const header = new TextEncoder().encode(
    JSON.stringify({ __metadata__: { format: 'pt' }, ...Object.fromEntries(entries) }),
  );
  let offset = LENGTH_BYTES * (1 + Math.ceil(header.length / LENGTH_BYTES));
  const file = new Uint8Array(offset + end).fill(' '.charCodeAt(0), LENGTH_BYTES, offset);
  new DataView(file.buffer).setBigUint64(0, BigInt(offset - LENGTH_BYTES), true);
  file.set(header, LENGTH_BYTES);
  for (const { bytes } of tensors.values()) {
    file.set(bytes, offset);
    offset += bytes.length;
  }
  return file;
}
