import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import type { ArchiveFormat, SkillSource } from "./source.js";

/** Bytes that can be read from anywhere, such as a file. */
export interface RandomAccess {
  readonly size: number;
  /** Fewer bytes only at the end. The caller keeps them, and does not change them. */
  read(offset: number, length: number): Promise<Uint8Array>;
}

const OTHER_FORMATS: readonly (readonly [magic: string, name: string])[] = [
  ["\xfd7zXZ", "an xz file"],
  ["\x28\xb5\x2f\xfd", "a Zstandard file"],
  ["7z\xbc\xaf", "a 7-Zip archive"],
  ["Rar!", "a RAR archive"],
  ["version https://git-lfs", "a Git LFS pointer"],
  ["<", "a web page"],
];

function hasAt(bytes: Uint8Array, offset: number, magic: string): boolean {
  return [...magic].every((character, i) => bytes[offset + i] === character.charCodeAt(0));
}

/** POSIX.1 ustar: the checksum is the sum of the header's bytes, with its own field read as spaces. */
export function isTarHeader(block: Uint8Array): boolean {
  if (block.length < 512) return false;
  let sum = 0;
  for (let i = 0; i < 512; i++) sum += i >= 148 && i < 156 ? 0x20 : (block[i] as number);
  const field = /^ *([0-7]+)[ \0]*$/.exec(String.fromCharCode(...block.subarray(148, 156)));
  return field !== null && Number.parseInt(field[1] as string, 8) === sum;
}

/** The format of an archive, from its first 512 bytes. */
export function archiveFormat(head: Uint8Array): ArchiveFormat | undefined {
  if (isTarHeader(head)) return "tar";
  if (hasAt(head, 0, "PK\x03\x04") || hasAt(head, 0, "PK\x05\x06") || hasAt(head, 0, "PK\x07\x08")) return "zip";
  if (hasAt(head, 0, "\x1f\x8b")) return "tar.gz";
  return hasAt(head, 0, "BZh") ? "tar.bz2" : undefined;
}

export function badArchive(reason: string, cause?: unknown): SkillnotaryError {
  return new SkillnotaryError("bad_archive", `The archive is refused: ${reason}. Download or pack it again.`, {
    cause,
  });
}

function randomAccess(input: Uint8Array | Blob | RandomAccess): RandomAccess {
  if ("read" in input) return input;
  if ("stream" in input) {
    return {
      size: input.size,
      read: async (offset, length) => new Uint8Array(await input.slice(offset, offset + length).arrayBuffer()),
    };
  }
  const bytes = new Uint8Array(input.buffer, input.byteOffset, input.length);
  return { size: bytes.length, read: async (offset, length) => bytes.subarray(offset, offset + length) };
}

/**
 * A skill in a ZIP, tar, tar.gz or tar.bz2, recognised by content. `name` is for messages.
 *
 * @example const skill = await readSkill(await sourceFromArchive(file, file.name));
 */
export async function sourceFromArchive(input: Uint8Array | Blob | RandomAccess, name?: string): Promise<SkillSource> {
  const file = randomAccess(input);
  const head = await file.read(0, 512);
  const kind = archiveFormat(head);
  if (kind === undefined) {
    const other = file.size === 0 ? "empty" : OTHER_FORMATS.find(([magic]) => hasAt(head, 0, magic))?.[1];
    throw new SkillnotaryError(
      "not_a_skill",
      `${name === undefined ? "The file" : quote(name)} is ${other ? `${other}, ` : ""}not a ZIP, tar, tar.gz or tar.bz2 archive. Give one of those, or the skill's folder.`,
    );
  }
  return {
    kind,
    open: async () => {
      throw new SkillnotaryError("unsupported", `Reading ${kind} archives is not built yet.`);
    },
  };
}
