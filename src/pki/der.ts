import { allocate, compareBytes, fromHex, utf8 } from "../base/bytes.js";
import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { DAY } from "../base/values.js";

export const Tag = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8String: 0x0c,
  printableString: 0x13,
  teletexString: 0x14,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  visibleString: 0x1a,
  universalString: 0x1c,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

/** The tag `[number]` of a constructed element: EXPLICIT, or IMPLICIT over a SEQUENCE or SET. */
export const tagged = (number: number): number => 0xa0 | number;
/** The tag `[number]` IMPLICIT over a primitive type. */
export const implicit = (number: number): number => 0x80 | number;

/** An encoded element, or an optional field that is left out. */
export type Part = Uint8Array | undefined;

export const NULL: Uint8Array = Uint8Array.of(Tag.null, 0);
export const TRUE: Uint8Array = Uint8Array.of(Tag.boolean, 1, 0xff);
export const MAX_TIME_BYTES = 17;
const ZERO = Uint8Array.of(0);

/** Allocates an element with its header written; the last `length` bytes are the caller's to fill. */
function open(tag: number, length: number): Uint8Array {
  const extra = length < 0x80 ? 0 : length < 0x100 ? 1 : length < 0x10000 ? 2 : length < 0x1000000 ? 3 : 4;
  const bytes = allocate(2 + extra + length);
  bytes[0] = tag;
  bytes[1] = extra === 0 ? length : 0x80 | extra;
  for (let i = 0; i < extra; i++) bytes[1 + extra - i] = length >>> (8 * i);
  return bytes;
}

export function element(tag: number, parts: readonly Part[]): Uint8Array {
  let length = 0;
  for (const part of parts) if (part) length += part.length;
  const bytes = open(tag, length);
  let at = bytes.length - length;
  for (const part of parts) {
    if (!part) continue;
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}

export function sequence(...parts: Part[]): Uint8Array {
  return element(Tag.sequence, parts);
}

/** X.690 §11.6: sorted by encoding. Bouncy Castle sorts signed attributes before it checks them. */
export function setOf(members: readonly Uint8Array[], tag: number = Tag.set): Uint8Array {
  return element(tag, members.length > 1 ? members.toSorted(compareBytes) : members);
}

export function explicit(number: number, ...parts: Part[]): Uint8Array {
  return element(tagged(number), parts);
}

export function octetString(bytes: Uint8Array): Uint8Array {
  return element(Tag.octetString, [bytes]);
}

export function bitString(bytes: Uint8Array): Uint8Array {
  return element(Tag.bitString, [ZERO, bytes]);
}

/** A BIT STRING with the given bits set and no trailing zero bit (X.690 §11.2.2). */
export function flags(bits: readonly number[]): Uint8Array {
  const last = Math.max(...bits);
  const content = new Uint8Array(2 + (last >> 3));
  content[0] = 7 - (last & 7);
  for (const bit of bits) content[1 + (bit >> 3)] = (content[1 + (bit >> 3)] as number) | (0x80 >> (bit & 7));
  return element(Tag.bitString, [content]);
}

/** The INTEGER with this big-endian magnitude. */
export function unsigned(magnitude: Uint8Array, tag: number = Tag.integer): Uint8Array {
  let start = 0;
  while (start < magnitude.length - 1 && magnitude[start] === 0) start++;
  const padded = (magnitude[start] ?? 0x80) >= 0x80;
  return element(tag, [padded ? ZERO : undefined, start === 0 ? magnitude : magnitude.subarray(start)]);
}

export function integer(value: number | bigint, tag: number = Tag.integer): Uint8Array {
  const hex = value.toString(16);
  return unsigned(fromHex(hex.length % 2 === 0 ? hex : `0${hex}`), tag);
}

/** The value of a hexadecimal digit in either case, by its character code. */
const nibble = (code: number): number => (code & 15) + (code >> 6) * 9;

/** Writes a serial's INTEGER at `start`, and gives its end. It takes at most 3 bytes more than the serial has. */
export function writeSerial(bytes: Uint8Array, start: number, serial: string): number {
  if (serial.length % 2 !== 0 || !/^[0-9a-f]{2,128}$/i.test(serial)) {
    throw new SkillnotaryError("malformed", `A serial is 1 to 64 bytes in hexadecimal; got ${quote(serial, 100)}.`);
  }
  let from = 0;
  while (from < serial.length - 2 && serial.startsWith("00", from)) from += 2;
  let at = start + 2;
  if (nibble(serial.charCodeAt(from)) >= 8) bytes[at++] = 0;
  for (; from < serial.length; from += 2) {
    bytes[at++] = (nibble(serial.charCodeAt(from)) << 4) | nibble(serial.charCodeAt(from + 1));
  }
  bytes[start] = Tag.integer;
  bytes[start + 1] = at - start - 2;
  return at;
}

export function serialNumber(serial: string): Uint8Array {
  const bytes = allocate(3 + (serial.length >> 1));
  return bytes.subarray(0, writeSerial(bytes, 0, serial));
}

export function oid(dotted: string): Uint8Array {
  const [first = 0n, second = 0n, ...rest] = dotted.split(".").map(BigInt);
  const content = [first * 40n + second, ...rest].flatMap((arc) => {
    const groups = [Number(arc & 0x7fn)];
    for (let high = arc >> 7n; high > 0n; high >>= 7n) groups.unshift(Number(high & 0x7fn) | 0x80);
    return groups;
  });
  return element(Tag.oid, [Uint8Array.from(content)]);
}

export function utf8String(text: string, tag: number = Tag.utf8String): Uint8Array {
  return element(tag, [utf8(text)]);
}

/** An IA5String that holds an address or a host name. */
export function asciiString(text: string, tag: number = Tag.ia5String): Uint8Array {
  if (/[^\x21-\x7e]/.test(text)) {
    throw new SkillnotaryError("malformed", `${quote(text)} must be ASCII with no spaces. Use punycode or %-escapes.`);
  }
  return utf8String(text, tag);
}

function writeTwoDigits(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = 48 + Math.floor(value / 10);
  bytes[at + 1] = 48 + (value % 10);
}

/** Writes a time at `start`, and gives its end. It takes at most `MAX_TIME_BYTES` and the fraction. */
export function writeTime(
  bytes: Uint8Array,
  start: number,
  epochMs: number,
  allowShort: boolean,
  fraction = "",
): number {
  const date = new Date(epochMs);
  const year = date.getUTCFullYear();
  if (!(year >= 1000 && year <= 9999))
    throw new SkillnotaryError("invalid_time", "A time is outside the years 1000 to 9999.");
  const short = allowShort && year >= 1950 && year < 2050;
  const seconds = ((date.getTime() - Math.floor(date.getTime() / DAY) * DAY) / 1000) | 0;
  bytes[start] = short ? Tag.utcTime : Tag.generalizedTime;
  bytes[start + 1] = (short ? 13 : 15) + fraction.length;
  if (!short) writeTwoDigits(bytes, start + 2, Math.floor(year / 100));
  let at = start + (short ? 2 : 4);
  writeTwoDigits(bytes, at, year % 100);
  writeTwoDigits(bytes, at + 2, date.getUTCMonth() + 1);
  writeTwoDigits(bytes, at + 4, date.getUTCDate());
  writeTwoDigits(bytes, at + 6, Math.floor(seconds / 3600));
  writeTwoDigits(bytes, at + 8, Math.floor(seconds / 60) % 60);
  writeTwoDigits(bytes, at + 10, seconds % 60);
  at += 12;
  for (let i = 0; i < fraction.length; i++) bytes[at++] = fraction.charCodeAt(i);
  bytes[at] = 0x5a;
  return at + 1;
}

function encodeTime(epochMs: number, allowShort: boolean, fraction: string): Uint8Array {
  const bytes = allocate(MAX_TIME_BYTES + fraction.length);
  return bytes.subarray(0, writeTime(bytes, 0, epochMs, allowShort, fraction));
}

/** RFC 5280 §4.1.2.5: whole seconds, UTCTime through 2049 and GeneralizedTime after. */
export function time(epochMs: number): Uint8Array {
  return encodeTime(epochMs, true, "");
}

/** GeneralizedTime in whole seconds. */
export function generalizedTime(epochMs: number): Uint8Array {
  return encodeTime(epochMs, false, "");
}

/** RFC 3161 §2.4.2: GeneralizedTime with milliseconds, and no trailing zero. */
export function preciseTime(epochMs: number): Uint8Array {
  const digits = String(1000 + new Date(epochMs).getUTCMilliseconds()).slice(1);
  return encodeTime(epochMs, false, `.${digits}`.replace(/\.?0*$/, ""));
}
