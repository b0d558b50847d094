import { toHex } from "./bytes.js";

const pool = new Uint8Array(4096);
let used = pool.length;

/** Bytes from the platform's generator, drawn a page at a time because each call to it costs microseconds. */
export function randomBytes(length: number): Uint8Array {
  if (length > pool.length) return crypto.getRandomValues(new Uint8Array(length));
  if (used + length > pool.length) {
    crypto.getRandomValues(pool);
    used = 0;
  }
  const bytes = pool.slice(used, used + length);
  pool.fill(0, used, used + length);
  used += length;
  return bytes;
}

export function randomHex(byteLength: number): string {
  return toHex(randomBytes(byteLength));
}
