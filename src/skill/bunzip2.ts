import bzip2 from "unbzip2-stream/lib/bzip2.js";
import { CHUNK, isZeros, type RandomAccess } from "./archive-file.js";
import { MIB } from "./limits.js";

const BLOCK_UNIT = 100_000;
/** More than a block can take up: 900,000 symbols of 20 bits. The decoder cannot wait for input inside one. */
const MAX_BLOCK = 2.5 * MIB;

/** Decodes bzip2 a block at a time, also the joined streams that parallel compressors write. */
export async function* bunzip2(file: RandomAccess): AsyncGenerator<Uint8Array> {
  const decoder: typeof bzip2 = Object.create(bzip2);
  const work = new Int32Array(9 * BLOCK_UNIT);

  let window: Uint8Array = new Uint8Array(0);
  let [start, position] = [0, 0];
  const bits = (count: number | null): number => {
    let value = 0;
    for (let left = count ?? -position & 7; left > 0; left--, position++) {
      value = (value << 1) | (((window[position >> 3] as number) >> (~position & 7)) & 1);
    }
    if (position > 8 * window.length) throw new Error("unexpected end of file");
    return value;
  };

  const buffers = [new Uint8Array(CHUNK)];
  let [output, full, length] = [buffers[0] as Uint8Array, 0, 0];
  const emit = (byte: number): void => {
    output[length++] = byte;
    if (length < CHUNK) return;
    if (++full === buffers.length) buffers.push(new Uint8Array(CHUNK));
    output = buffers[full] as Uint8Array;
    length = 0;
  };

  let size = 0;
  let crc: number | null = null;
  for (;;) {
    if (window.length - (position >> 3) < MAX_BLOCK && start + window.length < file.size) {
      start += position >> 3;
      position &= 7;
      window = await file.read(start, 2 * MAX_BLOCK);
    }
    if (crc === null) {
      if (start + window.length === file.size && isZeros(window.subarray(position >> 3))) return;
      size = decoder.header(bits) * BLOCK_UNIT;
    }
    crc = decoder.decompress(bits, emit, work, size, crc ?? 0);
    yield* buffers.slice(0, full);
    yield output.subarray(0, length);
    [output, full, length] = [buffers[0] as Uint8Array, 0, 0];
  }
}
